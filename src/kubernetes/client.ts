import type { Dispatcher, Pool } from 'undici';
import { codeOf, isBadCertificate, messageOf, SetupError } from '../common/errors.ts';
import { jsonLines } from '../common/json-lines.ts';
import { undici } from '../common/undici.ts';
import { connectorFor } from './connector.ts';
import type { KubernetesCredentials } from './credentials.ts';
import { type AttemptedCall, failureOf } from './failures.ts';
import type { KubernetesObject, KubernetesResource } from './resources.ts';

/** `apply` is a server-side apply, which creates the object if it is not there. `patch` is a merge patch. */
type KubernetesVerb = 'list' | 'watch' | 'create' | 'patch' | 'apply' | 'delete';

interface KubernetesCall {
  readonly resource: KubernetesResource;
  readonly name?: string;
  readonly query?: Readonly<Record<string, string | undefined>>;
  readonly body?: object;
  readonly signal: AbortSignal;
}

/** One change of a watched object. A `BOOKMARK` has only a resourceVersion. */
export interface KubernetesEvent<Resource> {
  readonly type: 'ADDED' | 'MODIFIED' | 'DELETED' | 'BOOKMARK';
  readonly object: Resource;
}

const REQUESTS = {
  list: { method: 'GET', type: undefined },
  watch: { method: 'GET', type: undefined },
  create: { method: 'POST', type: 'application/json' },
  patch: { method: 'PATCH', type: 'application/merge-patch+json' },
  apply: { method: 'PATCH', type: 'application/apply-patch+yaml' },
  delete: { method: 'DELETE', type: 'application/json' },
} as const;

/** Of one page of a list, or one event. */
const MAX_REPLY_BYTES = 64 * 2 ** 20;
const MAX_CONNECTIONS = 16;
const LONGEST_CONNECT = 3000;
/**
 * Bookmarks may never come, so only the end of a watch shows that a quiet one was alive. One that hangs is given up on
 * when its end is overdue, which must be well within a pod's `preStop` wait.
 */
const WATCH_SECONDS = 5;
const WATCH_TIMES = { headersTimeout: WATCH_SECONDS * 1000, bodyTimeout: (WATCH_SECONDS + 2) * 1000 };

/** Calls the API server about the objects of one namespace. */
export class KubernetesClient {
  readonly namespace: string;
  readonly #credentials: KubernetesCredentials;
  readonly #pool: Pool;

  /** `timeout` is how long, in ms, the server may be silent in a call. */
  constructor(credentials: KubernetesCredentials, namespace: string | undefined, timeout: number) {
    this.namespace = namespace ?? credentials.namespace;
    this.#credentials = credentials;
    this.#pool = new (undici().Pool)(credentials.server.origin, {
      connections: MAX_CONNECTIONS,
      headersTimeout: timeout,
      bodyTimeout: timeout,
      connect: connectorFor(credentials, Math.min(timeout, LONGEST_CONNECT)),
    });
  }

  /** Rejects with a SetupError for what waiting will not mend, and with a KubernetesError for any other refusal. */
  async call<Reply>(verb: Exclude<KubernetesVerb, 'watch'>, call: KubernetesCall): Promise<Reply> {
    const reply = await this.#read(await this.#send(verb, call));
    if (typeof reply !== 'string') return reply as Reply;
    throw new Error(`${this.#name} answered with something that is not JSON`);
  }

  /** Resolves once the watch has begun. Events that arrive together come as one batch. */
  async watch<Resource extends KubernetesObject>(
    call: KubernetesCall,
  ): Promise<AsyncIterable<KubernetesEvent<Resource>[]>> {
    const query = { ...call.query, watch: 'true', allowWatchBookmarks: 'true', timeoutSeconds: `${WATCH_SECONDS}` };
    const { body } = await this.#send('watch', { ...call, query });
    // It may be aborted before it is read.
    body.on('error', () => {});
    return this.#events(body, this.#attempt('watch', call));
  }

  close(): Promise<void> {
    return this.#pool.destroy();
  }

  get #name(): string {
    return `the API server at ${this.#credentials.server.host}`;
  }

  async #send(verb: KubernetesVerb, call: KubernetesCall): Promise<Dispatcher.ResponseData> {
    const { method, type } = REQUESTS[verb];
    const { signal, body } = call;
    signal.throwIfAborted();
    const token = this.#credentials.token();
    const authorization = token === undefined ? undefined : `Bearer ${token}`;
    const request = {
      ...{ method, path: this.#pathOf(call), signal, body: body && JSON.stringify(body) },
      headers: { accept: 'application/json', 'user-agent': 'ringhop', 'content-type': type, authorization },
      ...(verb === 'watch' && WATCH_TIMES),
    };
    const response = await this.#pool.request(request).catch((error) => this.#fail(error));
    if (response.statusCode < 300) return response;
    throw failureOf(response.statusCode, await this.#read(response), this.#attempt(verb, call));
  }

  #pathOf({ resource: { group, plural }, name, query = {} }: KubernetesCall): string {
    const api = `${this.#credentials.server.pathname.replace(/\/$/, '')}/${group ? `apis/${group}` : 'api'}/v1`;
    const steps = [this.namespace, plural, ...(name === undefined ? [] : [name])].map(encodeURIComponent);
    const given = Object.entries(query).filter((entry): entry is [string, string] => entry[1] !== undefined);
    return `${api}/namespaces/${steps.join('/')}?${new URLSearchParams(given)}`;
  }

  #attempt(verb: KubernetesVerb, { resource }: KubernetesCall): AttemptedCall {
    const credentials = this.#credentials.description;
    return { verb: verb === 'apply' ? 'patch' : verb, resource, namespace: this.namespace, credentials };
  }

  /** Text, where the body is not JSON. */
  async #read({ body }: Dispatcher.ResponseData): Promise<unknown> {
    const chunks: Buffer[] = [];
    let size = 0;
    try {
      for await (const chunk of body as AsyncIterable<Buffer>) {
        size += chunk.length;
        if (size > MAX_REPLY_BYTES) throw new Error(`sent a reply above ${MAX_REPLY_BYTES / 2 ** 20} MiB`);
        chunks.push(chunk);
      }
    } catch (error) {
      this.#fail(error);
    }
    const text = Buffer.concat(chunks).toString();
    try {
      return JSON.parse(text);
    } catch {
      return text;
    }
  }

  async *#events<Resource>(body: AsyncIterable<Buffer>, call: AttemptedCall) {
    let refusal: { readonly code: number } | undefined;
    try {
      for await (const lines of jsonLines(body, MAX_REPLY_BYTES)) {
        const events = lines.map((line) => JSON.parse(line));
        refusal = events.find(({ type }) => type === 'ERROR')?.object;
        if (refusal) break;
        yield events as KubernetesEvent<Resource>[];
      }
    } catch (error) {
      this.#fail(error);
    }
    if (refusal) throw failureOf(refusal.code, refusal, call);
  }

  #fail(error: unknown): never {
    if (error instanceof SetupError) throw error;
    const isSilent = codeOf(error)?.endsWith('_TIMEOUT');
    const cause = `${this.#name}: ${isSilent ? 'no answer in time' : messageOf(error).trim()}`;
    throw isBadCertificate(error)
      ? new SetupError(`${cause}: check the certificates of ${this.#credentials.description}`)
      : new Error(cause);
  }
}
