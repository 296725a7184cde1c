import type { Written } from '../settings/setting.ts';
import type { ForwardConfig } from './blocks/forward.ts';
import type { NodeConfig } from './blocks/node.ts';
import type { RingConfig, RouteConfig } from './blocks/rings-and-routes.ts';
import type { ConfigDraft, topLevelSettings } from './definition.ts';

export type { ForwardConfig, ForwardInput } from './blocks/forward.ts';
export type { LimitsConfig } from './blocks/limits.ts';
export type { LogConfig } from './blocks/log-and-telemetry.ts';
export type { MembershipInput } from './blocks/membership.ts';
export type { RingConfig, RouteConfig } from './blocks/rings-and-routes.ts';
export type { ServerTlsConfig } from './blocks/tls.ts';

/** proxy.yaml as an object. docs/configuration.md gives each setting's default. */
export interface ConfigInput extends Written<typeof topLevelSettings> {}

/** proxy.yaml, checked and complete. It is plain JSON, with times in milliseconds and each address in one spelling. */
export interface Config extends Omit<ConfigDraft, 'node' | 'rings' | 'routes' | 'forward'> {
  /** Absent when the block is left out, as it is for a gateway. */
  node?: NodeConfig;
  /** Always has `default`. */
  rings: Record<string, RingConfig>;
  routes: RouteConfig[];
  forward: ForwardConfig;
}

/** What a ring does with a key whose owner does not answer. */
export type Ownership = RingConfig['ownership'];
/** `forward.replicate`, where it is on. */
export type ReplicateConfig = NonNullable<ForwardConfig['replicate']>;
/** `forward.breaker`, where it is on. */
export type BreakerConfig = NonNullable<ForwardConfig['breaker']>;
/** `forward.retryBudget`, where it is on. */
export type RetryBudgetConfig = NonNullable<ForwardConfig['retryBudget']>;
/** `forward.rateLimit`, where it is on. Its `by` is `['key']` for the routing key, or else key sources. */
export type RateLimitConfig = NonNullable<ForwardConfig['rateLimit']>;
/** The rate and burst of a token bucket. */
export type RateConfig = NonNullable<Config['limits']['rate']>;
/** `telemetry.statsd`, where it is on. */
export type StatsdConfig = NonNullable<Config['telemetry']['statsd']>;
