import type { Random } from '../common/clock.ts';
import type { Emitter } from '../common/emitter.ts';
import type { Picked } from './dispatch.ts';
import type { ForwarderEvents, RetryAbortReason } from './events.ts';
import { isIdempotent, retryDelay } from './policy.ts';
import type { Fault, OutboundRequest } from './transport.ts';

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

/** Rations retries across requests. */
export interface RetryAllowance {
  /** Takes one retry, if there is one to take. */
  take(fault: Fault, firstFailover: boolean): boolean;
}

/** Whether to retry after a fault that makes it safe, and if not, why. */
export type RetryDecision = 'retry' | 'max retries' | RetryAbortReason;

/** The most retries of each kind that do not count against `maxRetries`. */
const MOST_FREE = 64;

/** Decides whether one request is retried, and when. */
export class RetryDecider {
  /** Retries begun so far, free ones included. */
  made = 0;
  readonly #request: OutboundRequest;
  readonly #events: Emitter<ForwarderEvents>;
  readonly #allowance: RetryAllowance | undefined;
  /** Free retries: members that a failover has passed over because they were full. */
  #skips = 0;
  /** Free retries: those that went ahead of their time and met a 421, since the new owner had not heard of the change. */
  #premature = 0;
  /** How the last attempt stands to the schedule. */
  #last: 'due' | 'early' | 'premature' = 'due';
  /** The `Clock.now()` at which the schedule has the next retry. */
  #dueAt = 0;

  constructor(request: OutboundRequest, events: Emitter<ForwarderEvents>, allowance: RetryAllowance | undefined) {
    this.#request = request;
    this.#events = events;
    this.#allowance = allowance;
  }

  /** Counts the fault, and emits `maxRetries` or `retryAbort` if it is the last. */
  decide(fault: Fault, failover: boolean, pickNext: () => Picked): RetryDecision {
    const request = this.#request;
    const { maxRetries } = request.policy.retry;
    if (fault.kind === 'overloaded' && maxRetries > 0 && this.#skips < MOST_FREE) this.#skips++;
    if (fault.kind === 'misdirected' && this.#last === 'early' && !failover && this.#premature < MOST_FREE) {
      this.#premature++;
      this.#last = 'premature';
    }
    const counted = this.made - this.#skips - this.#premature;
    if (counted >= maxRetries) {
      this.#events.emit('maxRetries', { request, maxRetries });
      return 'max retries';
    }
    let reason: RetryAbortReason;
    if (request.body?.replayable === false) reason = 'body not replayable';
    else if (failover && pickNext() === undefined) reason = 'no member left';
    else if (this.#allowance?.take(fault, failover && counted === 0) === false) reason = 'budget spent';
    else return 'retry';
    this.#events.emit('retryAbort', { request, reason });
    return reason;
  }

  /** A premature retry keeps its place in the schedule, and until then is repeated by the schedule from its start. */
  nextWait(now: number, random: Random): { delay: number; early: boolean } {
    const premature = this.#last === 'premature';
    const place = premature ? this.#premature - 1 : this.made - this.#premature;
    const delay = retryDelay(this.#request.policy.retry, place, random);
    if (!premature) this.#dueAt = now + delay;
    else if (now + delay < this.#dueAt) return { delay, early: true };
    return { delay: premature ? Math.max(this.#dueAt - now, 0) : delay, early: false };
  }

  begin(early: boolean): void {
    this.made++;
    this.#last = early ? 'early' : 'due';
  }
}
