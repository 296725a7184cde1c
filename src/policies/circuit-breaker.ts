import type { BreakerConfig } from '../config/types.ts';
import type { Attempt } from '../forward/transport.ts';
import type { PolicyDeps } from './events.ts';

/** Named after the event that announces each. */
type BreakerState = 'breakerClosed' | 'breakerOpened' | 'breakerHalfOpen';

/** One attempt that a breaker has let through. */
export interface BreakerAttempt {
  readonly attempt: Attempt;
  readonly config: BreakerConfig;
  /** Results from before the last change of state say nothing about the member now. */
  readonly epoch: number;
  /** When a probe stops keeping others out. */
  expires: number;
}

/** Whether an attempt shows its member to be working, or undefined if it shows nothing. */
function healthOf({ status, fault, request }: Attempt): boolean | undefined {
  const { policy, timeout, body } = request;
  if (status !== 0) return !((status >= 502 && status <= 504) || policy.retry.onStatus.includes(status));
  if (body?.broken) return undefined;
  if (fault?.kind === 'unreachable' || fault?.kind === 'reset') return false;
  if (fault?.kind !== 'timeout') return undefined;
  // A client must not be able to open the breaker by allowing too little time, or by sending slowly.
  const rushed = timeout < Math.min(policy.timeout, policy.attemptTimeout ?? policy.timeout) / 2;
  return rushed || body?.ended === false ? undefined : false;
}

/** One member's circuit breaker. It sets no timer: time is looked at when a request comes. */
export class CircuitBreaker {
  readonly #member: string;
  readonly #deps: PolicyDeps;
  /** The attempts that test a half-open breaker's member. */
  readonly #probes = new Set<BreakerAttempt>();
  #state: BreakerState = 'breakerClosed';
  #epoch = 0;
  /** In a row. */
  #failures = 0;
  #openUntil = 0;

  constructor(member: string, deps: PolicyDeps) {
    this.#member = member;
    this.#deps = deps;
  }

  /** Whole seconds until it is worth asking again. */
  retryAfter(): number {
    return Math.max(Math.ceil((this.#openUntil - this.#deps.clock.now()) / 1000), 1);
  }

  /** Undefined if the attempt may not be made. */
  admit(attempt: Attempt, config: BreakerConfig): BreakerAttempt | undefined {
    if (this.#state === 'breakerHalfOpen') this.#reviewProbes();
    if (this.#state === 'breakerOpened') {
      if (this.#deps.clock.now() < this.#openUntil) return undefined;
      this.#setState('breakerHalfOpen');
    }
    if (this.#probes.size >= config.probes) return undefined;
    const admitted = { attempt, config, epoch: this.#epoch, expires: Number.POSITIVE_INFINITY };
    if (this.#state === 'breakerHalfOpen') this.#probes.add(admitted);
    return admitted;
  }

  /** A stream may go without a response head for ever. */
  markStream(admitted: BreakerAttempt): void {
    admitted.expires = Math.min(admitted.expires, this.#deps.clock.now() + admitted.config.cooldown);
  }

  record(admitted: BreakerAttempt): void {
    if (admitted.epoch !== this.#epoch) return;
    this.#probes.delete(admitted);
    const healthy = healthOf(admitted.attempt);
    if (healthy === true) {
      this.#failures = 0;
      if (this.#state !== 'breakerClosed') this.#setState('breakerClosed');
    } else if (healthy === false && (++this.#failures >= admitted.config.failures || this.#state !== 'breakerClosed')) {
      this.#openUntil = this.#deps.clock.now() + admitted.config.cooldown;
      this.#setState('breakerOpened');
    }
  }

  /** A probe has done its job once it has a response head, however long its body goes on. */
  #reviewProbes(): void {
    for (const probe of this.#probes) {
      if (probe.attempt.status !== 0) this.record(probe);
      else if (this.#deps.clock.now() >= probe.expires) this.#probes.delete(probe);
    }
  }

  #setState(state: BreakerState): void {
    this.#state = state;
    this.#epoch++;
    this.#probes.clear();
    this.#deps.events.emit(state, { member: this.#member });
  }
}
