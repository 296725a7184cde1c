import { RinghopError } from '../common/errors.ts';
import type { RateConfig } from '../config/types.ts';
import type { PolicyDeps } from './events.ts';

/** Keeps sums of intervals such as 1000 / 3 from losing the last request of a burst. */
const ROUNDING = 1e-4;
const KEPT_ERRORS = 64;

/** A token bucket whose whole state is one number, held by the caller: the time at which it is full again. */
export class TokenBucket {
  readonly #interval: number;
  readonly #slack: number;
  readonly #scope: 'node' | 'key';
  readonly #deps: PolicyDeps;
  /** By Retry-After. Capturing a stack for each refusal would cost more than the refusal. */
  readonly #errors = new Map<number, RinghopError>();

  constructor({ rate, burst }: RateConfig, scope: 'node' | 'key', deps: PolicyDeps) {
    this.#interval = 1000 / rate;
    this.#slack = (burst - 1) * this.#interval;
    this.#scope = scope;
    this.#deps = deps;
  }

  /** Takes a token, and gives the bucket's new state; or the error, when there is none. */
  take(fullAt: number): number | RinghopError {
    const now = this.#deps.clock.now();
    const wait = fullAt - now - this.#slack;
    if (wait <= ROUNDING * this.#interval) return Math.max(fullAt, now) + this.#interval;

    const { events } = this.#deps;
    const retryAfter = Math.ceil(wait / 1000);
    if (events.wants('rateLimited')) events.emit('rateLimited', { scope: this.#scope, retryAfter });
    let error = this.#errors.get(retryAfter);
    if (error === undefined) {
      const whose = this.#scope === 'node' ? 'this node' : 'this key or tenant';
      error = new RinghopError('rate_limited', `too many requests for ${whose}`, { retryAfter });
      if (this.#errors.size >= KEPT_ERRORS) this.#errors.clear();
      this.#errors.set(retryAfter, error);
    }
    return error;
  }
}
