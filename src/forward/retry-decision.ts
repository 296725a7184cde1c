import type { Random } from '../common/clock.ts';
import { isIdempotent, type RetryPolicy, retryDelay } from './policy.ts';
import type { Fault, FaultKind, OutboundRequest } from './transport.ts';

/** Of each kind of retry that does not count against `maxRetries`. */
const MOST_FREE = 64;

/** How many retries one request has left, and when the next is due. */
export class Retries {
  made = 0;
  readonly #policy: RetryPolicy;
  /** Members that a failover has passed for turning the request away. */
  #skips = 0;
  /** Retries that went ahead of their time and met a 421. The new owner had yet to hear of the change. */
  #premature = 0;
  /** Where the last attempt stands to the schedule. */
  #last: 'due' | 'early' | 'premature' = 'due';
  #dueAt = 0;

  constructor(policy: RetryPolicy) {
    this.#policy = policy;
  }

  /** None has counted so far. */
  get untouched(): boolean {
    return this.made === this.#skips + this.#premature;
  }

  /** Takes note of a fault, and says whether a retry is left. */
  allowAfter(kind: FaultKind, failover: boolean): boolean {
    const { maxRetries } = this.#policy;
    if (kind === 'overloaded' && maxRetries > 0 && this.#skips < MOST_FREE) this.#skips++;
    if (kind === 'misdirected' && this.#last === 'early' && !failover && this.#premature < MOST_FREE) {
      this.#premature++;
      this.#last = 'premature';
    }
    return this.made < maxRetries + this.#skips + this.#premature;
  }

  /** A premature retry keeps its place in the schedule, and until then is repeated by the schedule from its start. */
  nextWait(now: number, random: Random): { delay: number; early: boolean } {
    const premature = this.#last === 'premature';
    const delay = retryDelay(this.#policy, premature ? this.#premature - 1 : this.made - this.#premature, random);
    if (!premature) this.#dueAt = now + delay;
    else if (now + delay < this.#dueAt) return { delay, early: true };
    return { delay: premature ? Math.max(this.#dueAt - now, 0) : delay, early: false };
  }

  begin(early: boolean): void {
    this.made++;
    this.#last = early ? 'early' : 'due';
  }
}

/** Whether a request with no response head yet may be sent again after this fault. */
export function isSafeToRetry(request: OutboundRequest, { kind, garbled }: Fault, failover: boolean): boolean {
  switch (kind) {
    case 'unreachable':
    case 'misdirected':
      return true;
    case 'overloaded':
      // Asking a full member again would only add to its load.
      return failover;
    case 'reset':
      return isIdempotent(request) && (failover || !garbled);
    case 'timeout':
      return isIdempotent(request) && request.policy.retry.onTimeout;
    case 'unsendable':
      return false;
  }
}
