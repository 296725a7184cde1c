import type { Member } from '../ring/member.ts';
import type { KeySourceConfig } from './key-source.ts';

// The checked form of proxy.yaml: defaults filled in, durations in milliseconds, sizes in bytes, addresses in their
// one spelling and file paths absolute. It is plain JSON. docs/configuration.md says what each key means.

export type Algorithm = 'ketama' | 'rendezvous' | 'nginx' | 'ringpop';
export type Ownership = 'exclusive' | 'pinned' | 'preferred';
export type Protocol = 'http1' | 'http2';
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
  protocol: Protocol;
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
  protocol: Protocol;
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
  algorithm: Algorithm;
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
