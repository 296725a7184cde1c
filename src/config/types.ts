import type { Member } from '../ring/member.ts';
import type { KeySourceConfig } from './blocks/key-source.ts';

// The checked form of proxy.yaml: defaults filled in, durations in milliseconds, sizes in bytes, addresses in their
// one spelling and file paths absolute. It is plain JSON. docs/configuration.md says what each key means.

export type AlgorithmConfig = 'ketama' | 'rendezvous' | 'nginx' | 'ringpop';
export type Ownership = 'exclusive' | 'pinned' | 'preferred';
export type ProtocolConfig = 'http1' | 'http2';
export type Labels = Record<string, string>;

export interface Config {
  version: 1;
  listen: string;
  workers: number | 'auto';
  /** The first signs; all verify. */
  secret: string[];
  trustedProxies: string[];
  proxyProtocol: boolean;
  tls?: ServerTlsConfig;
  upstream: UpstreamConfig;
  admin?: AdminConfig;
  /** Absent when the block is left out, as it is for a gateway. */
  node?: NodeConfig;
  membership: MembershipConfig;
  health?: HealthConfig;
  /** Always has `default`. */
  rings: Record<string, RingConfig>;
  routes: RouteConfig[];
  forward: ForwardConfig;
  limits: LimitsConfig;
  handoff: HandoffConfig;
  drain: DrainConfig;
  log: LogConfig;
  telemetry: TelemetryConfig;
}

export interface ServerTlsConfig {
  cert: string;
  key: string;
  ca?: string;
  clientAuth: 'none' | 'require';
}

export interface ClientTlsConfig {
  ca?: string;
  cert?: string;
  key?: string;
  servername?: string;
  verify: boolean;
}

export interface UpstreamConfig {
  protocol: ProtocolConfig;
  tls?: ClientTlsConfig;
  connectTimeout: number;
  idleTimeout: number;
  connections: number;
  multiplex: boolean;
}

export interface AdminConfig {
  listen: string;
  token?: string;
}

export interface NodeConfig {
  name: string;
  /** Absent in the library, and in a gateway that only has a name. */
  service?: string;
  advertise: string;
  weight: number;
  labels: Labels;
  protocol: ProtocolConfig;
  tls?: ClientTlsConfig;
}

/** Exactly one is set. */
export interface MembershipConfig {
  static?: Member[];
  file?: FileConfig;
  dns?: DnsConfig;
  gossip?: GossipConfig;
  etcd?: EtcdConfig;
  /** The library only. The source itself is not JSON, so it is passed beside the config. */
  custom?: true;
}

export interface FileConfig {
  path: string;
  interval: number;
}

export interface DnsConfig {
  name: string;
  type: 'A' | 'AAAA' | 'both' | 'SRV';
  /** Set unless the type is SRV. */
  port?: number;
  /** Absent for the system's own. */
  servers?: string[];
  minTtl: number;
  maxTtl: number;
}

export interface GossipConfig {
  listen: string;
  advertise?: string;
  join: string[];
  joinFile?: string;
  joinSize: number;
  cluster: string;
  probeInterval: number;
  probeTimeout: number;
  suspectTimeout: number;
  faultyTimeout: number;
  leaveTimeout: number;
  tombstoneTimeout: number;
  damping: boolean;
  maxMembers: number;
  labelLimits: { count: number; keyBytes: number; valueBytes: number };
}

export interface EtcdConfig {
  /** `http://host:port` or `https://host:port`. */
  endpoints: string[];
  prefix: string;
  ttl: number;
  username?: string;
  password?: string;
  tls?: ClientTlsConfig;
}

export interface HealthConfig {
  type: 'http' | 'tcp';
  path: string;
  interval: number;
  timeout: number;
  rise: number;
  fall: number;
}

export interface RingConfig {
  algorithm: AlgorithmConfig;
  ownership: Ownership;
  vnodes?: number;
  shards?: number;
  select?: Labels;
  /** Complete: the top level's, then this ring's. */
  forward: ForwardConfig;
}

export interface RouteConfig {
  name: string;
  path?: string;
  host?: string;
  /** In upper case. */
  methods?: string[];
  /** Empty only with `onMissingKey: spread`. */
  key: KeySourceConfig[];
  onMissingKey: 'reject' | 'spread';
  spread: 'roundRobin' | 'leastInflight';
  ring: string;
  /** Complete: the top level's, then the ring's, then this route's. */
  forward: ForwardConfig;
}

export interface ForwardConfig {
  timeout: number;
  attemptTimeout?: number;
  totalTimeout?: number;
  idempotent?: boolean;
  retry: RetryConfig;
  hedge?: number;
  replicate?: ReplicateConfig;
  maxLoad?: number;
  breaker?: BreakerConfig;
  retryBudget?: RetryBudgetConfig;
  rateLimit?: RateLimitConfig;
  pipelining?: number;
}

export interface RetryConfig {
  schedule: number[];
  maxRetries: number;
  reroute: boolean;
  jitter: number;
  onTimeout: boolean;
  onStatus: number[];
}

export interface ReplicateConfig {
  copies: number;
  acks: 'quorum' | 'one' | 'all' | number;
  mode: 'parallel' | 'serial';
  rest: 'finish' | 'cancel';
}

export interface BreakerConfig {
  failures: number;
  cooldown: number;
  probes: number;
}

export interface RetryBudgetConfig {
  ratio: number;
  minPerSecond: number;
}

export interface RateConfig {
  /** Requests a second. */
  rate: number;
  burst: number;
}

export interface RateLimitConfig extends RateConfig {
  /** `['key']` for the routing key, or else key sources. */
  by: KeySourceConfig[];
  maxKeys: number;
}

/** Zero turns off `streamIdleTimeout`, `inflight`, `memberInflight` and `eventLoopLag`. */
export interface LimitsConfig {
  headerBytes: number;
  keyBytes: number;
  jsonBodyBytes: number;
  headTimeout: number;
  idleTimeout: number;
  bodyTimeout: number;
  streamIdleTimeout: number;
  connections: number;
  replayBytes: number;
  totalReplayBytes: number;
  replyBytes: number;
  hops: number;
  inflight: number;
  memberInflight: number;
  eventLoopLag: number;
  rate?: RateConfig;
}

export interface HandoffConfig {
  timeout: number;
  queue: number;
  streamGrace: number;
  hooks: { release?: string; acquire?: string };
}

export interface DrainConfig {
  delay: number;
  timeout: number;
  pinned: 'keep' | 'leave';
}

export interface LogConfig {
  level: 'trace' | 'debug' | 'info' | 'warn' | 'error' | 'fatal' | 'silent';
  access: boolean;
  keys: 'plain' | 'hash' | 'omit';
  format: 'auto' | 'json' | 'pretty';
}

export interface StatsdConfig {
  address: string;
  prefix: string;
  interval: number;
}

export interface TelemetryConfig {
  statsd?: StatsdConfig;
  openTelemetry: boolean;
  hotKeys: number;
  requestId: boolean;
}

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
  protocol?: ProtocolConfig;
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
  protocol?: ProtocolConfig;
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
  algorithm?: AlgorithmConfig;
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
