import type { Clock } from '../../common/clock.ts';
import { isBadCertificate, messageOf, SetupError } from '../../common/errors.ts';
import { EtcdConnection, EtcdError, type EtcdTls, NoAnswerError } from './connection.ts';
import type { WatchReply } from './messages.ts';

interface EtcdClientOptions {
  readonly endpoints: readonly string[];
  readonly username?: string;
  readonly password?: string;
  readonly tls?: EtcdTls;
  /** How long one endpoint may be silent before the next is tried. */
  readonly timeout: number;
  readonly clock: Clock;
}

/** The gRPC status for a lease that etcd does not know. */
export const NOT_FOUND = 5;
const PERMISSION_DENIED = 7;

const STALE_TOKEN = /invalid auth token|user name is empty|revision of auth store is old/;

const isEtcdError = (error: unknown, pattern: RegExp): boolean =>
  error instanceof EtcdError && pattern.test(error.message);

/** Calls etcd through whichever endpoint answers, and logs in again when its token is no longer good. */
export class EtcdClient {
  readonly #options: EtcdClientOptions;
  readonly #connections: readonly EtcdConnection[];
  #current: EtcdConnection;
  /** Undefined before the first login, and null once etcd has said that it needs none. */
  #token: string | null | undefined;
  /**
   * The token with which each endpoint last went silent. A token names a place in etcd's log, and etcd waits without a
   * word until it has got that far, which after a restore from a backup may be never.
   */
  readonly #unanswered = new Map<EtcdConnection, string>();

  constructor(options: EtcdClientOptions) {
    const { endpoints, tls, timeout, clock } = options;
    this.#options = options;
    this.#connections = endpoints.map((endpoint) => new EtcdConnection(endpoint, tls, timeout, clock));
    if (this.#connections[0] === undefined) throw new SetupError('etcd membership needs at least one endpoint');
    this.#current = this.#connections[0];
  }

  /** The endpoint that last answered. */
  get endpoint(): string {
    return this.#current.name;
  }

  /** Tries each endpoint once, so the call must be safe to repeat. A SetupError means that waiting will not help. */
  async call<Reply>(path: string, body: object, signal: AbortSignal): Promise<Reply> {
    const first = this.#connections.indexOf(this.#current);
    const failures: string[] = [];
    let allBadCertificates = true;
    for (const connection of [...this.#connections.slice(first), ...this.#connections.slice(0, first)]) {
      try {
        const reply = await this.#callWithLogin<Reply>(connection, path, body, signal);
        if (failures.length > 0) this.#current = connection;
        return reply;
      } catch (error) {
        signal.throwIfAborted();
        if (error instanceof SetupError || (error instanceof EtcdError && error.status === NOT_FOUND)) throw error;
        allBadCertificates &&= isBadCertificate(error);
        failures.push(`${connection.name}: ${messageOf(error).trim()}`);
      }
    }
    throw new (allBadCertificates ? SetupError : Error)(`etcd at ${failures.sort().join('; ')}`);
  }

  /** Watches through the current endpoint, with the token of the call before. */
  watch(request: object, signal: AbortSignal): AsyncGenerator<WatchReply> {
    const token = this.#token ?? undefined;
    return this.#current.send({ path: 'watch', body: { create_request: request }, token, signal, endless: true });
  }

  /** Moves on from an endpoint that answers calls but cannot keep a watch. */
  avoid(endpoint: string): void {
    if (endpoint !== this.endpoint) return;
    const next = (this.#connections.indexOf(this.#current) + 1) % this.#connections.length;
    this.#current = this.#connections[next] ?? this.#current;
  }

  /** The version of each endpoint that tells it. */
  async versions(): Promise<{ endpoint: string; version: string }[]> {
    const asked = this.#connections.map(async (connection) => ({
      endpoint: connection.name,
      version: await connection.version(),
    }));
    return (await Promise.allSettled(asked)).flatMap((result) => (result.status === 'fulfilled' ? result.value : []));
  }

  async close(): Promise<void> {
    await Promise.all(this.#connections.map((connection) => connection.close()));
  }

  async #callWithLogin<Reply>(
    connection: EtcdConnection,
    path: string,
    body: object,
    signal: AbortSignal,
  ): Promise<Reply> {
    const { username } = this.#options;
    for (let again = false; ; again = true) {
      // A silence leads to one new login only: an etcd that is too busy for a login may still take the old token.
      const unanswered = this.#unanswered.get(connection) === this.#token;
      this.#unanswered.delete(connection);
      let token: string | undefined;
      try {
        const needsLogin = again || unanswered || this.#token === undefined;
        if (username !== undefined && needsLogin) await this.#logIn(connection, signal);
        token = this.#token ?? undefined;
        return await connection.call<Reply>({ path, body, token, signal });
      } catch (error) {
        if (error instanceof NoAnswerError && token !== undefined) this.#unanswered.set(connection, token);
        const stale = isEtcdError(error, STALE_TOKEN);
        if (stale && username === undefined) throw new SetupError('etcd needs a username and a password');
        if (isEtcdError(error, /authentication failed/))
          throw new SetupError('etcd refused the username or the password');
        if (error instanceof EtcdError && error.status === PERMISSION_DENIED) {
          throw new SetupError(`etcd denied ${path}: the user needs a role with readwrite permission on the prefix`);
        }
        if (!stale || again) throw error;
      }
    }
  }

  async #logIn(connection: EtcdConnection, signal: AbortSignal): Promise<void> {
    const body = { name: this.#options.username, password: this.#options.password };
    try {
      const call = { path: 'auth/authenticate', body, token: undefined, signal };
      this.#token = (await connection.call<{ token: string }>(call)).token;
    } catch (error) {
      // Credentials may be rolled out before auth is switched on.
      if (!isEtcdError(error, /authentication is not enabled/)) throw error;
      this.#token = null;
    }
  }
}
