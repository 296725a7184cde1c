import { hasField } from '../../common/fields.ts';
import type { Attempt, Flight, OutboundRequest } from '../../forward/transport.ts';
import { expectsContent } from '../codec/format.ts';
import type { ForwardedProof } from '../forwarded.ts';
import { ignore } from '../io/streams.ts';
import type { Destroyable, LearnedBehavior, UpstreamDeps } from './deps.ts';
import { Dialer, type TlsContext } from './dialer.ts';
import { DispatcherExchange } from './dispatcher-exchange.ts';
import { pipelineDepthOf, UpstreamHttp1Exchange } from './http1-exchange.ts';
import { Http1Pool } from './http1-pool.ts';
import { UpstreamHttp2Exchange } from './http2-exchange.ts';
import { Http2Pool } from './http2-pool.ts';
import { type Http1Deps, LinkPool } from './link-pool.ts';
import type { RequestDispatcher, UpstreamLimits } from './options.ts';
import { isSmall } from './upload.ts';

/** How to talk to members, or to the service. */
export interface DestinationOptions {
  readonly http2: boolean;
  readonly tlsContext: TlsContext | undefined;
  readonly limits: UpstreamLimits;
  readonly proof: ForwardedProof | undefined;
  readonly dispatcher: RequestDispatcher | undefined;
  readonly undici: boolean;
  readonly multiplex: boolean;
}

interface DestinationDeps extends Pick<UpstreamDeps, 'learned' | 'onDraining'> {
  onEmpty(): void;
}

/** The pools of one address. It picks the protocol for each attempt, and is dropped with its last connection. */
export class Destination implements Http1Deps {
  readonly dialer: Dialer;
  readonly limits: UpstreamLimits;
  readonly proof: ForwardedProof | undefined;
  readonly learned: LearnedBehavior;
  readonly links: LinkPool;
  readonly onDraining: UpstreamDeps['onDraining'];
  readonly #options: DestinationOptions;
  readonly #onEmpty: () => void;
  readonly #tracked = new Set<Destroyable>();
  readonly #http1 = new Http1Pool(this);
  readonly #http2 = new Http2Pool(this);

  constructor(address: string, options: DestinationOptions, deps: DestinationDeps) {
    const { tlsContext, limits, proof, dispatcher, multiplex } = options;
    if (dispatcher !== undefined && address.startsWith('unix:')) {
      throw new Error(`a dispatcher needs a host and a port, and ${address} has none`);
    }
    this.dialer = new Dialer(address, tlsContext, limits.connectTimeout);
    this.limits = limits;
    this.proof = proof;
    this.#options = options;
    this.learned = deps.learned;
    this.links = new LinkPool(this, multiplex && proof?.hasSecret === true);
    this.onDraining = deps.onDraining;
    this.#onEmpty = deps.onEmpty;
  }

  send(attempt: Attempt): Flight {
    const { traits } = attempt.request;
    const { http2, dispatcher, undici } = this.#options;
    if (dispatcher !== undefined) return this.#sendThrough(dispatcher, attempt);
    if (traits?.upgrade === undefined && (http2 || traits?.grpc)) {
      const exchange = new UpstreamHttp2Exchange(attempt, this, this.#http2);
      this.#http2.send(exchange);
      if (this.#tracked.size === 0) this.#onEmpty();
      return exchange;
    }
    const exchange =
      undici && this.#suitsUndici(attempt.request)
        ? new DispatcherExchange(attempt, this, (unsent) => this.#http1.withdraw(unsent))
        : new UpstreamHttp1Exchange(attempt, this, this.#http1);
    this.#http1.send(exchange);
    return exchange;
  }

  track(resource: Destroyable): void {
    this.#tracked.add(resource);
  }

  untrack(resource: Destroyable): void {
    if (this.#tracked.delete(resource) && this.#tracked.size === 0) this.#onEmpty();
  }

  /** Lets what is under way or waiting finish. */
  close(): void {
    this.#http1.close();
    this.#http2.close();
    this.links.close();
  }

  destroy(): void {
    const cause = new Error('the transport was destroyed');
    this.#http1.failWaiting(cause);
    this.#http2.failWaiting(cause);
    for (const resource of this.#tracked) resource.destroy();
  }

  /** undici carries a node's own messages and its calls by key, unless they need something that it lacks. */
  #suitsUndici(request: OutboundRequest): boolean {
    const { traits, target, headers, body } = request;
    if ((traits !== undefined && !traits.call) || this.learned.confusesUndici) return false;
    if (target === '*' || hasField(headers, 'expect') || pipelineDepthOf(request) > 1) return false;
    // undici drops a length of 0 from a method that needs none.
    if (body?.length === 0 && !expectsContent(request.method)) return false;
    // Trailers need a body of unknown length, and TLS a slower socket to read an early answer.
    return isSmall(body) || (body?.length !== undefined && !this.dialer.secure);
  }

  #sendThrough(dispatcher: RequestDispatcher, attempt: Attempt): Flight {
    const origin = `${this.dialer.secure ? 'https' : 'http'}://${this.dialer.authority}`;
    const exchange = new DispatcherExchange(attempt, this, ignore);
    const resource = { destroy: () => exchange.failBroken(new Error('the transport was destroyed')) };
    this.track(resource);
    exchange.start(dispatcher, origin, { onReleased: () => this.untrack(resource) });
    return exchange;
  }
}
