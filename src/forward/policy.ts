import type { Random } from '../common/clock.ts';
import type { BreakerConfig } from '../config/types.ts';

export interface RetryPolicy {
  /** Milliseconds before each retry; the last repeats. */
  readonly schedule: readonly number[];
  readonly maxRetries: number;
  /** Whether a retry follows its keys to a new owner. */
  readonly reroute: boolean;
  /** Each delay is stretched or shrunk at random by up to this fraction. */
  readonly jitter: number;
  /** Retry an idempotent request whose attempt timed out. */
  readonly onTimeout: boolean;
  /** Retry an idempotent request answered with one of these. */
  readonly onStatus: readonly number[];
}

export interface ForwardPolicy {
  /** Milliseconds to the response head, all attempts together. */
  readonly timeout: number;
  /** Milliseconds to the response head of one attempt. */
  readonly attemptTimeout?: number | undefined;
  /** Milliseconds to the end of a reply that is read whole. */
  readonly totalTimeout?: number | undefined;
  /** The request is safe to run twice, whatever its method. */
  readonly idempotent?: boolean | undefined;
  readonly retry: RetryPolicy;
  /** @internal Requests to a connection. */
  readonly pipelining?: number | undefined;
  /** @internal */
  readonly breaker?: BreakerConfig | undefined;
}

type RetryLists = 'schedule' | 'onStatus';

export interface PolicyOptions {
  /** Default 30,000. */
  timeout?: number;
  /** `false` switches an inherited one off. */
  attemptTimeout?: number | false;
  /** To the end of the reply. `false` switches an inherited one off. */
  totalTimeout?: number | false;
  /** Says that the request is safe to run twice, whatever its method. */
  idempotent?: boolean;
  retry?: Partial<Omit<RetryPolicy, RetryLists> & Record<RetryLists, number | readonly number[]>>;
}

export const DEFAULT_POLICY: ForwardPolicy = {
  timeout: 30_000,
  retry: {
    // At once for a stale pooled connection, then over seven seconds: long enough for a restart or a lapsed lease.
    schedule: [0, 50, 250, 1000, 2000, 4000],
    maxRetries: 6,
    reroute: true,
    jitter: 0.2,
    onTimeout: false,
    onStatus: [],
  },
};

/** Throws a RangeError for a number that is not one, and a TypeError for a switch that is not one. */
export function mergePolicy(base: ForwardPolicy, options: PolicyOptions): ForwardPolicy {
  const { timeout, attemptTimeout, totalTimeout, idempotent } = options;
  const retry = options.retry ?? {};
  const schedule = listOf(retry.schedule ?? base.retry.schedule);
  const policy = {
    timeout: timeout ?? base.timeout,
    attemptTimeout: attemptTimeout === false ? undefined : (attemptTimeout ?? base.attemptTimeout),
    totalTimeout: totalTimeout === false ? undefined : (totalTimeout ?? base.totalTimeout),
    idempotent: idempotent ?? base.idempotent,
    retry: {
      schedule,
      maxRetries: retry.maxRetries ?? (retry.schedule === undefined ? base.retry.maxRetries : schedule.length),
      reroute: retry.reroute ?? base.retry.reroute,
      jitter: retry.jitter ?? base.retry.jitter,
      onTimeout: retry.onTimeout ?? base.retry.onTimeout,
      onStatus: listOf(retry.onStatus ?? base.retry.onStatus),
    },
  };
  const numbers = [
    ['timeout', policy.timeout],
    ['attemptTimeout', policy.attemptTimeout ?? 0],
    ['totalTimeout', policy.totalTimeout ?? 0],
    ['retry.maxRetries', policy.retry.maxRetries],
    ['retry.jitter', policy.retry.jitter],
    ...schedule.map((delay) => ['retry.schedule', delay]),
  ];
  for (const [name, value] of numbers) {
    if (typeof value !== 'number' || !(value >= 0)) throw new RangeError(`${name} must be a number, 0 or more`);
  }
  if (typeof (policy.idempotent ?? false) !== 'boolean') throw new TypeError('idempotent must be true or false');
  return policy;
}

/** As in proxy.yaml, one item alone stands for a list of one. */
function listOf(given: number | readonly number[]): readonly number[] {
  return Array.isArray(given) ? given : [given as number];
}

/** The wait before a retry, counted from 0. */
export function retryDelay({ schedule, jitter }: RetryPolicy, retry: number, random: Random): number {
  const delay = schedule[Math.min(retry, schedule.length - 1)] ?? 0;
  return delay * (1 + jitter * (2 * random() - 1));
}

/** RFC 9110 §9.2.2. */
const IDEMPOTENT = new Set(['GET', 'HEAD', 'OPTIONS', 'TRACE', 'PUT', 'DELETE']);

export function isIdempotent({ method, policy }: { readonly method: string; readonly policy: ForwardPolicy }): boolean {
  return policy.idempotent === true || IDEMPOTENT.has(method);
}
