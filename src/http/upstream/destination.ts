import { hasField } from '../../common/fields.ts';
import type { Attempt, Flight, OutboundRequest } from '../../forward/transport.ts';
import { expectsContent } from '../codec/format.ts';
import type { ForwardedProof } from '../forwarded.ts';
import type { Destroyable, LearnedBehavior, UpstreamDeps } from './deps.ts';
import { Dialer, ignore, type Trust } from './dialer.ts';
import { DispatcherExchange } from './dispatcher-exchange.ts';
import { depthOf, UpstreamHttp1Exchange } from './http1-exchange.ts';
import { Http1Pool } from './http1-pool.ts';
import { UpstreamHttp2Exchange } from './http2-exchange.ts';
import { Http2Pool } from './http2-pool.ts';
import { LinkPool } from './link-pool.ts';
import type { RequestDispatcher, UpstreamLimits } from './options.ts';
import { isSmall } from './upload.ts';

/** How to talk to members, or to the service. */
export interface DestinationOptions {
  readonly http2: boolean;
  readonly trust: Trust | undefined;
  readonly limits: UpstreamLimits;
  readonly proof: ForwardedProof | undefined;
  readonly dispatcher: RequestDispatcher | undefined;
  readonly undici: boolean;
  readonly multiplex: boolean;
}

export interface DestinationOwner extends Pick<UpstreamDeps, 'habits' | 'onDraining'> {
  onEmpty(): void;
}

/** Everything open to one address. It is done with when its last connection has gone. */
export class Destination implements UpstreamDeps {
  readonly dialer: Dialer;
  readonly limits: UpstreamLimits;
  readonly proof: ForwardedProof | undefined;
  readonly habits: LearnedBehavior;
  readonly links: LinkPool;
  readonly onDraining: UpstreamDeps['onDraining'];
  readonly #profile: DestinationOptions;
  readonly #onEmpty: () => void;
  readonly #held = new Set<Destroyable>();
  readonly #http1 = new Http1Pool(this);
  readonly #http2 = new Http2Pool(this);

  constructor(address: string, profile: DestinationOptions, owner: DestinationOwner) {
    const { trust, limits, proof, dispatcher, multiplex } = profile;
    if (dispatcher !== undefined && address.startsWith('unix:')) {
      throw new Error(`a dispatcher needs a host and a port, and ${address} has none`);
    }
    this.dialer = new Dialer(address, trust, limits.connectTimeout);
    this.limits = limits;
    this.proof = proof;
    this.#profile = profile;
    this.habits = owner.habits;
    this.links = new LinkPool(this, multiplex && proof?.hasSecret === true);
    this.onDraining = owner.onDraining;
    this.#onEmpty = owner.onEmpty;
  }

  send(attempt: Attempt): Flight {
    const { traits } = attempt.request;
    const { http2, dispatcher, undici } = this.#profile;
    if (dispatcher !== undefined) return this.#sendThrough(dispatcher, attempt);
    if (traits?.upgrade === undefined && (http2 || traits?.grpc)) {
      const exchange = new UpstreamHttp2Exchange(attempt, this, this.#http2);
      this.#http2.send(exchange);
      if (this.#held.size === 0) this.#onEmpty();
      return exchange;
    }
    const exchange =
      undici && this.#suitsUndici(attempt.request)
        ? new DispatcherExchange(attempt, this, (unsent) => this.#http1.withdraw(unsent))
        : new UpstreamHttp1Exchange(attempt, this, this.#http1);
    this.#http1.send(exchange);
    return exchange;
  }

  hold(held: Destroyable): void {
    this.#held.add(held);
  }

  letGo(held: Destroyable): void {
    if (this.#held.delete(held) && this.#held.size === 0) this.#onEmpty();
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
    for (const held of this.#held) held.destroy();
  }

  /** A node's own messages and its calls by key, unless they need what undici lacks. */
  #suitsUndici(request: OutboundRequest): boolean {
    const { traits, target, headers, body } = request;
    if ((traits !== undefined && !traits.call) || this.habits.confusesUndici) return false;
    if (target === '*' || hasField(headers, 'expect') || depthOf(request) > 1) return false;
    // undici drops a length of 0 from a method that needs none.
    if (body?.length === 0 && !expectsContent(request.method)) return false;
    // Trailers need a body of unknown length, and TLS a slower socket to read an early answer.
    return isSmall(body) || (body?.length !== undefined && !this.dialer.secure);
  }

  #sendThrough(dispatcher: RequestDispatcher, attempt: Attempt): Flight {
    const { secure, authority } = this.dialer;
    const exchange = new DispatcherExchange(attempt, this, ignore);
    const held = { destroy: () => exchange.broke(new Error('the transport was destroyed')) };
    this.hold(held);
    exchange.start(dispatcher, `${secure ? 'https' : 'http'}://${authority}`, { release: () => this.letGo(held) });
    return exchange;
  }
}
