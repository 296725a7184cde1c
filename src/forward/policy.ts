import type { Random } from '../common/clock.ts';
import { type ForwardConfig, forwardSettings } from '../config/blocks/forward.ts';
import { type OptionsOf, optionDefaults, optionMerger } from '../settings/options.ts';

/** The settings of `forward` that a Forwarder takes, for all requests or for one. Times are in milliseconds. */
export interface PolicyOptions extends OptionsOf<typeof forwardSettings> {}

type RetryConfig = ForwardConfig['retry'];

/** When a request is sent again. Times are in milliseconds. */
export type RetryPolicy = { readonly [Name in keyof RetryConfig]: Readonly<RetryConfig[Name]> };

/** How one request is sent. Times are in milliseconds. */
export interface ForwardPolicy extends Readonly<Pick<ForwardConfig, Exclude<keyof PolicyOptions, 'retry'>>> {
  readonly retry: RetryPolicy;
  /** @internal Requests to a connection. */
  readonly pipelining?: ForwardConfig['pipelining'];
  /** @internal Read by the breaker's interceptor. */
  readonly breaker?: ForwardConfig['breaker'];
}

/** The same defaults as proxy.yaml's. */
export const DEFAULT_POLICY: ForwardPolicy = optionDefaults(forwardSettings);

/** Throws a RangeError for a number that is not one, and a TypeError for a switch that is not one. */
export const mergePolicy: (base: ForwardPolicy, options: PolicyOptions) => ForwardPolicy =
  optionMerger(forwardSettings);

/** The wait before a retry, counted from 0. */
export function retryDelay({ schedule, jitter }: RetryPolicy, retry: number, random: Random): number {
  const delay = schedule[Math.min(retry, schedule.length - 1)] ?? 0;
  return delay * (1 + jitter * (2 * random() - 1));
}

/** RFC 9110 §9.2.2. */
const IDEMPOTENT = new Set(['GET', 'HEAD', 'OPTIONS', 'TRACE', 'PUT', 'DELETE']);

/** Whether a request is safe to run twice, by its method or because its policy says so. */
export function isIdempotent({ method, policy }: { readonly method: string; readonly policy: ForwardPolicy }): boolean {
  return policy.idempotent === true || IDEMPOTENT.has(method);
}
