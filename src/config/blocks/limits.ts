import {
  address,
  anyText,
  boolean,
  duration,
  durationOrZero,
  integer,
  oneOf,
  size,
  switchable,
  urlPath,
} from '../../settings/scalars.ts';
import { block, convert, optional, preset, required, shorthand } from '../../settings/shape.ts';
import type {
  DrainConfig,
  DrainInput,
  HandoffConfig,
  HandoffInput,
  HealthConfig,
  HealthInput,
  LimitsConfig,
  LimitsInput,
  LogConfig,
  StatsdConfig,
  StatsdInput,
  TelemetryConfig,
  TelemetryInput,
} from '../types.ts';
import { rateFields } from './forward.ts';

export const health = block<HealthConfig, HealthInput>({
  type: preset(oneOf('http', 'tcp'), 'http', 'A GET request, or only a connection.'),
  path: preset(urlPath, '/healthz', 'What the GET asks for.'),
  interval: preset(duration, '1s', 'Time between checks.'),
  timeout: preset(duration, '1s', 'How long a check may take.'),
  rise: preset(integer(1), 2, 'Passes in a row that make it healthy.'),
  fall: preset(integer(1), 3, 'Failures in a row that make it unhealthy.'),
});

const nodeRate = convert(shorthand(block<{ rate: number; burst?: number }>(rateFields), 'rate'), ({ rate, burst }) => ({
  rate,
  burst: burst ?? Math.ceil(rate),
}));

export const limits = block<LimitsConfig, LimitsInput>({
  headerBytes: preset(
    size(1024, 2 ** 24),
    '64KiB',
    'The largest head; more is 431 from a client, and 502 from a member.',
  ),
  keyBytes: preset(size(1), '4KiB', 'The longest key; more is 400.'),
  jsonBodyBytes: preset(size(1), '1MiB', 'The largest body searched for a `json:` key; more is 413.'),
  headTimeout: preset(duration, '10s', 'How long a client may take to send a request head.'),
  idleTimeout: preset(duration, '75s', 'How long a client connection may be idle between requests.'),
  bodyTimeout: preset(
    duration,
    '60s',
    'How long a client may stall in sending a body or in reading an answer, and how long a body is discarded after an early answer.',
  ),
  streamIdleTimeout: preset(durationOrZero, 0, 'How long a response or a WebSocket may be silent. 0 is for ever.'),
  connections: preset(integer(1), 20_000, 'The most client connections.'),
  replayBytes: preset(size(0), '1MiB', "How much of a request's body is kept for a retry."),
  totalReplayBytes: preset(size(0), '128MiB', 'The same, for all requests together.'),
  replyBytes: preset(size(1), '16MiB', 'The largest reply that the library buffers.'),
  hops: preset(integer(1, 255), 8, 'The most ringhop nodes a request may pass; more is 508.'),
  inflight: preset(integer(0), 0, 'The most open requests; more is 503. 0 is no limit.'),
  memberInflight: preset(integer(0), 0, 'The same, for each member.'),
  eventLoopLag: preset(durationOrZero, 0, 'Sheds requests while the event loop lags by more. 0 is never.'),
  rate: optional(switchable(nodeRate), 'A limit for the whole node, answered with 429. May be just the rate.'),
});

export const handoff = block<HandoffConfig, HandoffInput>({
  timeout: preset(duration, '10s', 'How long a move waits for open requests before it cuts them.'),
  queue: preset(integer(0), 10_000, 'The most requests held while their keys move.'),
  streamGrace: preset(durationOrZero, '1s', 'The time over which the streams of moved keys are ended.'),
  hooks: preset(
    block<HandoffConfig['hooks'], NonNullable<HandoffInput['hooks']>>({
      release: optional(urlPath, 'Called before keys leave this node.'),
      acquire: optional(urlPath, 'Called before this node serves keys it has gained.'),
    }),
    {},
    'Paths on `node.service`.',
  ),
});

export const drainBlock = block<DrainConfig, DrainInput>({
  delay: preset(durationOrZero, '0s', 'Time between failing `/readyz` and leaving the ring.'),
  timeout: preset(duration, '30s', 'How long open requests may take to finish.'),
  pinned: preset(
    oneOf('keep', 'leave'),
    'keep',
    'With gossip or etcd: whether a member keeps its keys of `pinned` rings while it is away, or gives them up.',
  ),
});

export const log = block<LogConfig>({
  level: preset(
    oneOf('trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent'),
    'info',
    'The least that is logged.',
  ),
  access: preset(boolean, false, 'A line for every request.'),
  keys: preset(oneOf('plain', 'hash', 'omit'), 'plain', 'How keys appear in it.'),
  format: preset(oneOf('auto', 'json', 'pretty'), 'auto', '`auto` is `pretty` on a terminal and `json` elsewhere.'),
});

const statsd = block<StatsdConfig, StatsdInput>({
  address: required(address({ tcp: true }), 'The StatsD server, over UDP.'),
  prefix: preset(anyText, 'ringhop.', "Starts every metric's name."),
  interval: preset(duration, '1s', 'How often metrics are sent.'),
});

export const telemetry = block<TelemetryConfig, TelemetryInput>({
  statsd: optional(switchable(shorthand(statsd, 'address')), 'Also sends metrics to StatsD. May be just the address.'),
  openTelemetry: preset(boolean, false, 'A span for each request and attempt. Needs `@opentelemetry/api`.'),
  hotKeys: preset(integer(0, 1000), 20, 'How many of the busiest keys the admin API lists. 0 is off.'),
  requestId: preset(boolean, true, 'Gives an id to each request that has none.'),
});
