import { block, convert, shorthand } from '../../settings/combinators.ts';
import { optionDefaults, roundedAtLeast } from '../../settings/options.ts';
import { duration, durationOrZero, integer, size, switchable } from '../../settings/scalars.ts';
import { optional, type Parsed, preset, type Shape, type Written } from '../../settings/setting.ts';
import { rateSettings, withBurst } from './forward.ts';

interface RateInput extends Written<typeof rateSettings> {}
const rate: Shape<Parsed<typeof rateSettings>, RateInput> = block(rateSettings);

/** Those that are options have the same defaults in a bare Forwarder and HttpTransport. */
export const limitsSettings = {
  /** The largest head; more is 431 from a client, and 502 from a member. */
  headerBytes: preset(size(1024, 2 ** 24), '64KiB').asOption(roundedAtLeast(1)),
  /** The longest key; more is 400. */
  keyBytes: preset(size(1), '4KiB'),
  /** The largest body searched for a `json:` key; more is 413. */
  jsonBodyBytes: preset(size(1), '1MiB'),
  /** How long a client may take to send a request head. */
  headTimeout: preset(duration, '10s'),
  /** How long a client connection may be idle between requests. */
  idleTimeout: preset(duration, '75s'),
  /**
   * How long a client may stall in sending a body or in reading an answer, and how long a body is discarded after an
   * early answer.
   */
  bodyTimeout: preset(duration, '60s'),
  /** How long a response or a WebSocket may be silent. 0 is for ever. */
  streamIdleTimeout: preset(durationOrZero, 0).asOption(roundedAtLeast(0)),
  /** The most client connections. */
  connections: preset(integer(1), 20_000),
  /** How much of a request's body is kept for a retry. */
  replayBytes: preset(size(0), '1MiB').asOption(),
  /** The same, for all requests together. */
  totalReplayBytes: preset(size(0), '128MiB').asOption(),
  /** The largest reply that the library buffers. */
  replyBytes: preset(size(1), '16MiB').asOption(),
  /** The most keys whose last use each process remembers, for each ring with `linger`. The oldest are forgotten first. */
  recentKeys: preset(integer(1, 50_000_000), 1_000_000),
  /** The most ringhop nodes a request may pass; more is 508. */
  hops: preset(integer(1, 255), 8),
  /** The most open requests; more is 503. 0 is no limit. */
  inflight: preset(integer(0), 0),
  /** The same, for each member. */
  memberInflight: preset(integer(0), 0),
  /** Sheds requests while the event loop lags by more. 0 is never. */
  eventLoopLag: preset(durationOrZero, 0),
  /** A limit for the whole node, answered with 429. May be just the rate. */
  rate: optional(switchable(convert(shorthand(rate, 'rate'), withBurst))),
};

/** The limits of a Forwarder that no config has set up. */
export const DEFAULT_LIMITS = optionDefaults(limitsSettings);

/** `limits` as it is written. */
export interface LimitsInput extends Written<typeof limitsSettings> {}
/** `limits` once it is read. */
export interface LimitsConfig extends Parsed<typeof limitsSettings> {}
/** Bounds on what clients may ask of a node. */
export const limitsBlock: Shape<LimitsConfig, LimitsInput> = block(limitsSettings);
