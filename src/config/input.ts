import type { KeySourceConfig } from './key-source.ts';
import type { Algorithm, DnsConfig, Labels, LogConfig, Ownership, Protocol, ReplicateConfig } from './types.ts';

// proxy.yaml as an object. docs/configuration.md gives each key's meaning and default.

/** Text such as `250ms`, `3s` or `1m`, or a number of milliseconds. */
export type Duration = string | number;
/** Text such as `64KiB`, or a number of bytes. */
export type Size = string | number;
export type OneOrMore<T> = T | readonly T[];

export interface ConfigInput {
  version?: 1;
  listen?: string;
  workers?: number | 'auto';
  /** The first signs; all verify. */
  secret?: OneOrMore<string>;
  trustedProxies?: OneOrMore<string>;
  proxyProtocol?: boolean;
  tls?: ServerTlsInput | false;
  upstream?: UpstreamInput;
  admin?: AdminInput | boolean;
  node?: NodeInput;
  membership: MembershipInput;
  health?: HealthInput | boolean;
  rings?: Record<string, RingInput>;
  routes?: OneOrMore<RouteInput>;
  forward?: ForwardInput;
  limits?: LimitsInput;
  handoff?: HandoffInput;
  drain?: DrainInput;
  log?: Partial<LogConfig>;
  telemetry?: TelemetryInput;
}

export interface ServerTlsInput {
  cert: string;
  key: string;
  ca?: string;
  clientAuth?: 'none' | 'require';
}

export interface ClientTlsInput {
  ca?: string;
  cert?: string;
  key?: string;
  servername?: string;
  verify?: boolean;
}

export interface UpstreamInput {
  protocol?: Protocol;
  tls?: ClientTlsInput | boolean;
  connectTimeout?: Duration;
  idleTimeout?: Duration;
  connections?: number;
  multiplex?: boolean;
}

export interface AdminInput {
  listen?: string;
  token?: string;
}

export interface NodeInput {
  name?: string;
  /** Not for the library, where the application is the service. */
  service?: string;
  /** Where peers reach this node. */
  advertise?: string;
  weight?: number;
  labels?: Labels;
  protocol?: Protocol;
  tls?: ClientTlsInput | boolean;
}

export interface MemberInput {
  name?: string;
  address: string;
  weight?: number;
  labels?: Labels;
}

/** Set exactly one. */
export interface MembershipInput {
  static?: OneOrMore<string | MemberInput>;
  file?: string | FileInput;
  dns?: string | DnsInput;
  gossip?: GossipInput;
  etcd?: EtcdInput;
}

export interface FileInput {
  path: string;
  interval?: Duration;
}

export interface DnsInput {
  name: string;
  type?: DnsConfig['type'];
  port?: number;
  servers?: OneOrMore<string>;
  minTtl?: Duration;
  maxTtl?: Duration;
}

export interface GossipInput {
  listen: string;
  advertise?: string;
  join?: OneOrMore<string>;
  joinFile?: string;
  joinSize?: number;
  cluster?: string;
  probeInterval?: Duration;
  probeTimeout?: Duration;
  suspectTimeout?: Duration;
  faultyTimeout?: Duration;
  leaveTimeout?: Duration;
  tombstoneTimeout?: Duration;
  damping?: boolean;
  maxMembers?: number;
  labelLimits?: { count?: number; keyBytes?: Size; valueBytes?: Size };
}

export interface EtcdInput {
  endpoints: OneOrMore<string>;
  prefix?: string;
  ttl?: Duration;
  username?: string;
  password?: string;
  tls?: ClientTlsInput | boolean;
}

export interface HealthInput {
  type?: 'http' | 'tcp';
  path?: string;
  interval?: Duration;
  timeout?: Duration;
  rise?: number;
  fall?: number;
}

export interface RingInput extends ForwardInput {
  algorithm?: Algorithm;
  ownership?: Ownership;
  vnodes?: number;
  shards?: number;
  select?: Labels;
  forward?: ForwardInput;
}

export interface RouteInput extends ForwardInput {
  name?: string;
  path?: string;
  host?: string;
  methods?: OneOrMore<string>;
  key?: OneOrMore<KeySourceConfig>;
  onMissingKey?: 'reject' | 'spread';
  spread?: 'roundRobin' | 'leastInflight';
  ring?: string;
  forward?: ForwardInput;
}

/** `false` switches an inherited policy off. */
export interface ForwardInput {
  timeout?: Duration;
  attemptTimeout?: Duration | false;
  totalTimeout?: Duration | false;
  idempotent?: boolean;
  retry?: RetryInput;
  hedge?: Duration | false;
  replicate?: Partial<ReplicateConfig> | false;
  maxLoad?: number | false;
  breaker?: BreakerInput | boolean;
  retryBudget?: RetryBudgetInput | boolean;
  rateLimit?: RateLimitInput | false;
  pipelining?: number | boolean;
}

export interface RetryInput {
  schedule?: OneOrMore<Duration>;
  maxRetries?: number;
  reroute?: boolean;
  jitter?: number;
  onTimeout?: boolean;
  onStatus?: OneOrMore<number>;
}

export interface BreakerInput {
  failures?: number;
  cooldown?: Duration;
  probes?: number;
}

export interface RetryBudgetInput {
  ratio?: number;
  minPerSecond?: number;
}

export interface RateLimitInput {
  rate?: number;
  burst?: number;
  by?: OneOrMore<KeySourceConfig>;
  maxKeys?: number;
}

export interface LimitsInput {
  headerBytes?: Size;
  keyBytes?: Size;
  jsonBodyBytes?: Size;
  headTimeout?: Duration;
  idleTimeout?: Duration;
  bodyTimeout?: Duration;
  streamIdleTimeout?: Duration;
  connections?: number;
  replayBytes?: Size;
  totalReplayBytes?: Size;
  replyBytes?: Size;
  hops?: number;
  inflight?: number;
  memberInflight?: number;
  eventLoopLag?: Duration;
  rate?: number | { rate: number; burst?: number } | false;
}

export interface HandoffInput {
  timeout?: Duration;
  queue?: number;
  streamGrace?: Duration;
  hooks?: { release?: string; acquire?: string };
}

export interface DrainInput {
  delay?: Duration;
  timeout?: Duration;
  pinned?: 'keep' | 'leave';
}

export interface StatsdInput {
  address: string;
  prefix?: string;
  interval?: Duration;
}

export interface TelemetryInput {
  statsd?: string | StatsdInput | false;
  openTelemetry?: boolean;
  hotKeys?: number;
  requestId?: boolean;
}
