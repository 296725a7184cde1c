import { block, shorthand } from '../../settings/combinators.ts';
import { address, anyText, boolean, duration, integer, oneOf, switchable } from '../../settings/scalars.ts';
import { optional, type Parsed, preset, required, type Shape, type Written } from '../../settings/setting.ts';

const logSettings = {
  /** The least that is logged. */
  level: preset(oneOf('trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent'), 'info'),
  /** A line for every request. */
  access: preset(boolean, false),
  /** How keys appear in it. */
  keys: preset(oneOf('plain', 'hash', 'omit'), 'plain'),
  /** `auto` is `pretty` on a terminal and `json` elsewhere. */
  format: preset(oneOf('auto', 'json', 'pretty'), 'auto'),
};

/** `log` as it is written. */
export interface LogInput extends Written<typeof logSettings> {}
/** `log` once it is read. */
export interface LogConfig extends Parsed<typeof logSettings> {}
/** What is logged, and in what form. */
export const logBlock: Shape<LogConfig, LogInput> = block(logSettings);

const statsdSettings = {
  address: required(address({ tcp: true }), 'The StatsD server, over UDP.'),
  /** Starts every metric's name. */
  prefix: preset(anyText, 'ringhop.'),
  /** How often metrics are sent. */
  interval: preset(duration, '1s'),
};

interface StatsdInput extends Written<typeof statsdSettings> {}
const statsd: Shape<Parsed<typeof statsdSettings>, StatsdInput> = block(statsdSettings);

const telemetrySettings = {
  /** Also sends metrics to StatsD. May be just the address. */
  statsd: optional(switchable(shorthand(statsd, 'address'))),
  /** A span for each request and attempt. Needs `@opentelemetry/api`. */
  openTelemetry: preset(boolean, false),
  /** How many of the busiest keys the admin API lists. 0 is off. */
  hotKeys: preset(integer(0, 1000), 20),
  /** Gives an id to each request that has none. */
  requestId: preset(boolean, true),
};

/** `telemetry` as it is written. */
export interface TelemetryInput extends Written<typeof telemetrySettings> {}
/** `telemetry` once it is read. */
export interface TelemetryConfig extends Parsed<typeof telemetrySettings> {}
/** Metrics and traces. */
export const telemetryBlock: Shape<TelemetryConfig, TelemetryInput> = block(telemetrySettings);
