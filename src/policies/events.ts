import type { Clock } from '../common/clock.ts';
import type { Emitter } from '../common/emitter.ts';
import type { RinghopError } from '../common/errors.ts';
import type { KeyedRequest } from '../forward/transport.ts';
import { keyText } from '../ring/key.ts';

interface RoutedEvent {
  readonly ring: string;
  /** The route's name, or `library`. */
  readonly route: string;
  /** The first key, as text. Undefined for a keyless request. */
  readonly key: string | undefined;
}

/** Members are given by name. */
export interface PolicyEvents {
  /** A request goes on to another member, because `from` failed or turned it away. */
  failover: RoutedEvent & { readonly from: string; readonly to: string };
  /** A slow request also goes to `member`. */
  hedge: RoutedEvent & { readonly member: string };
  /** The hedge answered first. */
  hedgeWon: RoutedEvent & { readonly member: string };
  /** Enough copies have succeeded. */
  replicated: RoutedEvent & { readonly acknowledged: readonly string[] };
  quorumFailed: RoutedEvent & { readonly acknowledged: readonly string[]; readonly error: RinghopError };
  /** One copy failed, before the answer or after it. `status` is set if the member answered, and `error` if not. */
  replicaFailed: RoutedEvent & {
    readonly member: string;
    readonly status: number | undefined;
    readonly error: RinghopError | undefined;
  };
  /** The owner had its fill of `maxLoad`. */
  spilled: RoutedEvent & { readonly from: string; readonly to: string };
  breakerOpened: { readonly member: string };
  breakerHalfOpen: { readonly member: string };
  breakerClosed: { readonly member: string };
  /** A retry or a hedge was not made. */
  retryBudgetSpent: { readonly ring: string; readonly route: string };
  /** `node` is `limits.rate` and `key` is `rateLimit`. `retryAfter` is in seconds. */
  rateLimited: { readonly scope: 'node' | 'key'; readonly retryAfter: number };
  /** `reason` is the key of `limits` that refused a request. `member` is set for `memberInflight`. */
  shed: { readonly reason: 'inflight' | 'eventLoopLag' | 'memberInflight'; readonly member?: string };
}

/** @internal The names of PolicyEvents, for counting and for routing listeners. */
export const POLICY_EVENTS = [
  'failover',
  'hedge',
  'hedgeWon',
  'replicated',
  'quorumFailed',
  'replicaFailed',
  'spilled',
  'breakerOpened',
  'breakerHalfOpen',
  'breakerClosed',
  'retryBudgetSpent',
  'rateLimited',
  'shed',
] as const satisfies readonly (keyof PolicyEvents)[];

/** @internal What every policy is given. */
export interface PolicyDeps {
  readonly events: Emitter<PolicyEvents>;
  readonly clock: Clock;
}

/** @internal The fields by which an event names its request. */
export function routedEventOf({ keys, traits }: KeyedRequest): RoutedEvent {
  const key = keys[0];
  return { ring: traits?.ring ?? 'default', route: traits?.route ?? 'library', key: key && keyText(key) };
}
