import type { Attempt, Flight } from '../../forward/transport.ts';
import type { ForwardedProof } from '../forwarded.ts';
import { Dialer, type Trust } from './dialer.ts';
import type { Held, Hop } from './hop.ts';
import { Http1Exchange } from './http1-exchange.ts';
import { Http1Pool } from './http1-pool.ts';
import { Http2Exchange } from './http2-exchange.ts';
import { Http2Pool } from './http2-pool.ts';
import type { IdleLimit } from './idle-limit.ts';
import type { Limits } from './options.ts';

/** How to talk to members, or to the service. */
export interface Profile {
  readonly http2: boolean;
  readonly trust: Trust | undefined;
  readonly limits: Limits;
  readonly proof: ForwardedProof | undefined;
}

export interface DestinationOwner extends Pick<Hop, 'idleLimit' | 'onDraining'> {
  onEmpty(): void;
}

/** Everything open to one address. It is done with when its last connection has gone. */
export class Destination implements Hop {
  readonly dialer: Dialer;
  readonly limits: Limits;
  readonly proof: ForwardedProof | undefined;
  readonly idleLimit: IdleLimit;
  readonly onDraining: Hop['onDraining'];
  readonly #prefersHttp2: boolean;
  readonly #onEmpty: () => void;
  readonly #held = new Set<Held>();
  readonly #http1 = new Http1Pool(this);
  readonly #http2 = new Http2Pool(this);

  constructor(address: string, { http2, trust, limits, proof }: Profile, owner: DestinationOwner) {
    this.dialer = new Dialer(address, trust, limits.connectTimeout);
    this.limits = limits;
    this.proof = proof;
    this.#prefersHttp2 = http2;
    this.idleLimit = owner.idleLimit;
    this.onDraining = owner.onDraining;
    this.#onEmpty = owner.onEmpty;
  }

  send(attempt: Attempt): Flight {
    const { traits } = attempt.request;
    if (traits?.upgrade === undefined && (this.#prefersHttp2 || traits?.grpc)) {
      const exchange = new Http2Exchange(attempt, this, this.#http2);
      this.#http2.send(exchange);
      if (this.#held.size === 0) this.#onEmpty();
      return exchange;
    }
    const exchange = new Http1Exchange(attempt, this, this.#http1);
    this.#http1.send(exchange);
    return exchange;
  }

  hold(held: Held): void {
    this.#held.add(held);
  }

  letGo(held: Held): void {
    if (this.#held.delete(held) && this.#held.size === 0) this.#onEmpty();
  }

  /** Lets what is under way or waiting finish. */
  close(): void {
    this.#http1.close();
    this.#http2.close();
  }

  destroy(): void {
    const cause = new Error('the transport was destroyed');
    this.#http1.failWaiting(cause);
    this.#http2.failWaiting(cause);
    for (const held of this.#held) held.destroy();
  }
}
