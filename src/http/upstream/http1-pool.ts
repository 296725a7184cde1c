import { turnTime } from '../io/flush.ts';
import { UpstreamHttp1Connection } from './http1-connection.ts';
import type { Http1Deps } from './link-pool.ts';
import type {
  ConnectionKind,
  PooledConnection,
  PooledConnectionListener,
  PooledExchange,
} from './pooled-connection.ts';
import { UndiciConnection } from './undici-connection.ts';

/** With fewer requests under way than this, a link would have no writes to combine. */
const BUSY_FOR_LINK = 4;

/** The HTTP/1.1 connections to one address. Taking and returning one costs the same however many there are. */
export class Http1Pool implements PooledConnectionListener {
  readonly #deps: Http1Deps;
  /** Last in, first out, so that spare connections stay unused and expire. */
  readonly #idle: Record<ConnectionKind, PooledConnection[]> = {
    socket: [],
    link: [],
    upload: [],
    tunnel: [],
    undici: [],
  };
  /** Pipelines that had room when last seen. Filling one before the next makes for few, large writes. */
  readonly #pipelines: PooledConnection[] = [];
  /** Requests beyond the connection limit. Each leaves at its deadline at the latest. */
  readonly #waiting = new Set<PooledExchange>();
  #size = 0;
  #sendingWaiting = false;
  #closing = false;

  constructor(deps: Http1Deps) {
    this.#deps = deps;
  }

  send(exchange: PooledExchange): void {
    const connection = this.#waiting.size === 0 ? this.#take(exchange) : undefined;
    if (connection === undefined) this.#waiting.add(exchange);
    else connection.send(exchange);
  }

  withdraw(exchange: PooledExchange): void {
    this.#waiting.delete(exchange);
  }

  /** Each connection closes once nothing needs it. */
  close(): void {
    this.#closing = true;
    for (const idle of Object.values(this.#idle)) for (const connection of idle.splice(0)) connection.destroy();
  }

  failWaiting(cause: Error): void {
    for (const exchange of this.#waiting) exchange.failBroken(cause);
  }

  onRoom(connection: PooledConnection): void {
    if (connection.idle) this.#idle[connection.kind].push(connection);
    else this.#listPipeline(connection);
    if (this.#waiting.size > 0) this.#sendWaiting();
    if (this.#closing) this.close();
  }

  onGone(connection: PooledConnection, orphans: readonly PooledExchange[]): void {
    remove(this.#idle[connection.kind], connection);
    if (connection.listed) remove(this.#pipelines, connection);
    this.#size--;
    for (const exchange of orphans) this.#waiting.add(exchange);
    this.#sendWaiting();
    this.#deps.untrack(connection);
  }

  #sendWaiting(): void {
    // An unsendable request gives its connection back at once, which must not recurse.
    if (this.#sendingWaiting) return;
    this.#sendingWaiting = true;
    for (const exchange of this.#waiting) {
      const connection = this.#take(exchange);
      if (connection === undefined) break;
      this.#waiting.delete(exchange);
      connection.send(exchange);
    }
    this.#sendingWaiting = false;
  }

  #take(exchange: PooledExchange): PooledConnection | undefined {
    const { depth } = exchange;
    if (depth <= 1) return this.#takeUnused(exchange);
    const pipelines = this.#pipelines;
    for (let last = pipelines.at(-1); last !== undefined; last = pipelines.at(-1)) {
      if (last.hasRoom(depth) && (last.kind !== 'link' || this.#deps.links.preferred)) return last;
      last.listed = false;
      pipelines.pop();
    }
    const connection = this.#takeUnused(exchange);
    if (connection !== undefined) this.#listPipeline(connection);
    return connection;
  }

  #listPipeline(connection: PooledConnection): void {
    if (connection.listed) return;
    connection.listed = true;
    this.#pipelines.push(connection);
  }

  /** A connection that the member may be about to close is not used. How it ends shows the member's idle limit. */
  #takeUnused(exchange: PooledExchange): PooledConnection | undefined {
    const { learned, limits, links } = this.#deps;
    const { idleLimit } = learned;
    const mayLink = links.preferred && exchange.kind === 'socket' && exchange.small;
    const kind = mayLink ? this.#linkOrSocket(exchange) : exchange.kind;
    const idle = this.#idle[kind];
    const newest = idle.at(-1);
    if (newest !== undefined) {
      const now = turnTime();
      idleLimit.noteOpen(now - (idle[0] as PooledConnection).idleSince);
      newest.idleBeforeUse = now - newest.idleSince;
      if (idleLimit.allows(newest.idleBeforeUse, exchange.idempotent)) return idle.pop();
    }
    const full = this.#size >= limits.connections;
    const spare = full ? (idle[0] ?? Object.values(this.#idle).find((each) => each.length > 0)?.[0]) : undefined;
    if (full && spare === undefined) return undefined;
    // The new one is opened first, since a destination ends with its last connection.
    const fresh = this.#open(kind === 'link' && !links.hasRoom ? 'socket' : kind);
    spare?.destroy();
    return fresh;
  }

  /** No request waits for a link: until one is ready, requests take sockets. */
  #linkOrSocket({ attempt }: PooledExchange): ConnectionKind {
    const { links } = this.#deps;
    if (this.#idle.link.length > 0 || links.hasRoom) return 'link';
    if (this.#size - this.#idle.socket.length >= BUSY_FOR_LINK) links.grow(attempt.member.name);
    return 'socket';
  }

  #open(kind: ConnectionKind): PooledConnection {
    const deps = this.#deps;
    const connection =
      kind === 'undici' ? new UndiciConnection(deps, this) : new UpstreamHttp1Connection(kind, deps, this);
    this.#size++;
    deps.track(connection);
    return connection;
  }
}

function remove<T>(list: T[], item: T): void {
  const index = list.indexOf(item);
  if (index !== -1) list.splice(index, 1);
}
