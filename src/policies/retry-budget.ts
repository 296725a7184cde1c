import type { RetryBudgetConfig } from '../config/types.ts';
import type { RetryAllowance } from '../forward/retry-decision.ts';
import type { Fault, OutboundRequest } from '../forward/transport.ts';
import type { PolicyDeps } from './events.ts';

/** Earnings fade over about this long, so a quiet hour cannot pay for a storm. */
const MEMORY_MS = 10_000;

/** Each request earns `ratio` of a retry, and `minPerSecond` more are always there. */
export class RetryBudget implements RetryAllowance {
  readonly #config: RetryBudgetConfig;
  readonly #deps: PolicyDeps;
  #earned = 0;
  #reserve: number;
  #at: number;
  #ring = 'default';
  #route = 'library';

  constructor(config: RetryBudgetConfig, deps: PolicyDeps) {
    this.#config = config;
    this.#deps = deps;
    this.#reserve = this.#fullReserve();
    this.#at = deps.clock.now();
  }

  /** Call once for each request, however many attempts it makes. */
  earn({ traits }: OutboundRequest): void {
    this.#refill();
    this.#earned += this.#config.ratio;
    if (traits === undefined) return;
    this.#ring = traits.ring;
    this.#route = traits.route;
  }

  take({ kind }: Fault, firstFailover: boolean): boolean {
    // These multiply no service's work. If they were charged, one dead member of three would fail requests that
    // the other two could serve, and a change of ring would look like an outage.
    if (kind === 'misdirected' || kind === 'overloaded' || (kind === 'unreachable' && firstFailover)) return true;
    return this.spend();
  }

  spend(): boolean {
    this.#refill();
    if (this.#earned >= 1) this.#earned--;
    else if (this.#reserve >= 1) this.#reserve--;
    else {
      this.#deps.events.emit('retryBudgetSpent', { ring: this.#ring, route: this.#route });
      return false;
    }
    return true;
  }

  #refill(): void {
    const now = this.#deps.clock.now();
    const elapsed = now - this.#at;
    this.#at = now;
    this.#earned *= Math.exp(-elapsed / MEMORY_MS);
    this.#reserve = Math.min(this.#reserve + (elapsed * this.#config.minPerSecond) / 1000, this.#fullReserve());
  }

  #fullReserve(): number {
    const { minPerSecond } = this.#config;
    return minPerSecond > 0 ? Math.max(minPerSecond, 1) : 0;
  }
}
