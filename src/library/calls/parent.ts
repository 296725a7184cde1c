import type { EventEmitter } from 'node:events';
import type { IncomingMessage } from 'node:http';
import type { Http2ServerRequest } from 'node:http2';
import type { Clock } from '../../common/clock.ts';
import type { Parent } from '../../forward/call-lifetime.ts';
import { parseTimeLeft, TIMEOUT } from '../../http/forwarded.ts';
import { incomingRequestId } from '../../telemetry/request-id.ts';

type ServerRequest = IncomingMessage | Http2ServerRequest;

/** A request that the program is serving: Node's own, or a framework's that has Node's as `raw`. */
export type ParentRequest = ServerRequest | { readonly raw: ServerRequest };

/** @internal What tells that a request is over: its response, or else its stream or its socket. */
export type Closable = EventEmitter & { readonly destroyed: boolean; readonly headersSent?: boolean };

const parents = new WeakMap<object, Parent>();

/** @internal A request that is being served, as the calls made for it see it. */
export class ServedRequest implements Parent {
  readonly requestId: string | undefined;
  readonly timeLeft: () => number;
  readonly #closable: Closable;
  /** They share one listener, since Node takes more than ten for a leak. */
  #watchers: Set<() => void> | undefined;

  constructor(requestId: string | undefined, timeLeft: () => number, closable: Closable) {
    this.requestId = requestId;
    this.timeLeft = timeLeft;
    this.#closable = closable;
  }

  get ended(): boolean {
    return this.#closable.destroyed;
  }

  watchEnd(onEnd: () => void): () => void {
    this.#watchers ??= new Set();
    const watchers = this.#watchers;
    if (watchers.size === 0) this.#closable.on('close', this.#onClose);
    watchers.add(onEnd);
    return () => {
      if (watchers.delete(onEnd) && watchers.size === 0) this.#closable.off('close', this.#onClose);
    };
  }

  readonly #onClose = (): void => {
    for (const onEnd of this.#watchers ?? []) onEnd();
  };
}

/** @internal Lets calls name this request as their `parent`. */
export function registerParent(request: ServerRequest, parent: Parent): void {
  parents.set(request, parent);
}

/** @internal A request that has not passed `handleOrForward`, as in a sidecar's service, is known by its fields. */
export function parentOf(given: ParentRequest, clock: Clock): Parent {
  // An application may keep something of its own in `raw`, such as the body.
  const { raw } = (given ?? {}) as { raw?: ServerRequest };
  const request = raw?.rawHeaders ? raw : (given as ServerRequest);
  const known = parents.get(request);
  if (known !== undefined) return known;
  // Express links a request to its response.
  const { res, stream, socket } = (request ?? {}) as { res?: Closable; stream?: Closable; socket?: Closable };
  const closable = res ?? stream ?? socket;
  if (typeof closable?.on !== 'function' || !Array.isArray(request.rawHeaders)) {
    throw new TypeError("parent must be the request that is being served, such as a node:http handler's req");
  }
  const end = clock.now() + (parseTimeLeft(`${request.headers[TIMEOUT]}`) ?? Number.POSITIVE_INFINITY);
  // A timeout ends at the response head.
  const timeLeft = (): number => (closable.headersSent ? Number.POSITIVE_INFINITY : end - clock.now());
  const parent = new ServedRequest(incomingRequestId(request.rawHeaders), timeLeft, closable);
  parents.set(request, parent);
  return parent;
}
