import {
  boolean,
  duration,
  durationOrZero,
  integer,
  named,
  number,
  oneOf,
  switchable,
  wordOrNumber,
} from '../../settings/scalars.ts';
import {
  block,
  convert,
  type Field,
  type Fields,
  isMap,
  list,
  optional,
  preset,
  required,
  type Shape,
} from '../../settings/shape.ts';
import type {
  BreakerConfig,
  BreakerInput,
  ForwardConfig,
  ForwardInput,
  RateLimitConfig,
  RateLimitInput,
  ReplicateConfig,
  RetryBudgetConfig,
  RetryBudgetInput,
  RetryConfig,
  RetryInput,
} from '../types.ts';
import { keySource } from './key-source.ts';

/** Some keys of `forward`, each checked, with `false` for a policy switched off. */
export type ForwardPatch = { [Key in keyof ForwardConfig]?: unknown };

type Without<T, Key extends keyof T> = Omit<T, Key> & Partial<Pick<T, Key>>;

const retry = convert(
  block<Without<RetryConfig, 'maxRetries'>, RetryInput>({
    schedule: preset(
      list(durationOrZero),
      ['0ms', '50ms', '250ms', '1s', '2s', '4s'],
      'The wait before each retry. The last one repeats.',
    ),
    maxRetries: optional(integer(0), "0 is none. Default: the schedule's length. An early retry's 421 is not counted."),
    reroute: preset(boolean, true, 'Whether a retry follows the key to its new owner.'),
    jitter: preset(number(0, 1), 0.2, 'The part by which each wait varies at random.'),
    onTimeout: preset(boolean, false, 'Retry an idempotent request after `attemptTimeout`.'),
    onStatus: preset(list(integer(400, 599)), [], 'Statuses after which an idempotent request is retried.'),
  }),
  (given, at) =>
    (at.partial ? given : { ...given, maxRetries: given.maxRetries ?? given.schedule.length }) as RetryConfig,
);

const replicate = block<ReplicateConfig>({
  copies: required(integer(1, 64), 'How many members get each request.'),
  acks: preset(wordOrNumber(oneOf('quorum', 'one', 'all'), integer(1)), 'quorum', 'How many must succeed.'),
  mode: preset(oneOf('parallel', 'serial'), 'parallel', 'All at once, or one after another.'),
  rest: preset(oneOf('finish', 'cancel'), 'finish', 'What becomes of the other copies once enough have succeeded.'),
});

const breaker = block<BreakerConfig, BreakerInput>({
  failures: preset(integer(1), 5, 'Failures in a row that open it.'),
  cooldown: preset(duration, '1s', 'How long it stays open.'),
  probes: preset(integer(1), 1, 'Requests let through to see if the member is back.'),
});

const retryBudget = block<RetryBudgetConfig, RetryBudgetInput>({
  ratio: preset(number(0), 0.2, 'Retries allowed for each request.'),
  minPerSecond: preset(number(0), 10, 'Retries a second that are always allowed.'),
});

export const rateFields = {
  rate: required(number(0.000001), 'Requests a second.'),
  burst: optional(integer(1), 'Requests allowed at once. Default: `rate`, rounded up.'),
};

const rateLimit = convert(
  block<Without<RateLimitConfig, 'burst'>, RateLimitInput>({
    ...rateFields,
    by: preset(
      list({ ...keySource, read: (by, at) => (by === 'key' ? by : keySource.read(by, at)) }, 1),
      'key',
      'What is counted: `key`, or key sources such as `header:x-tenant`.',
    ),
    maxKeys: preset(integer(1), 100_000, 'The most keys counted at once.'),
  }),
  (given, at) => (at.partial ? given : { ...given, burst: given.burst ?? Math.ceil(given.rate) }) as RateLimitConfig,
);

/** Any key of a policy may be inherited, so the JSON Schema requires none. */
const policy = <T>(name: string, shape: Shape<T>) =>
  named(name, { ...shape, schema: { ...shape.schema, required: undefined } });

const fields: Fields<ForwardConfig, ForwardInput> = {
  timeout: preset(
    duration,
    '30s',
    'Time to the response head, all attempts together, without the time that the body takes to arrive.',
  ),
  attemptTimeout: optional(switchable(duration), 'Time to the response head, one attempt.'),
  totalTimeout: optional(
    switchable(duration),
    'Time to the end of a reply that is read whole: that of a library call, or of a replicated copy.',
  ),
  idempotent: optional(
    boolean,
    'Treats every method as safe to run twice, so that a POST that only reads is retried and hedged like a GET.',
  ),
  retry: preset(policy('retry', retry), {}, 'A request is only ever sent again when that is safe.'),
  hedge: optional(
    switchable(durationOrZero),
    'After this long an idempotent request also goes to the next member. `preferred` rings only.',
  ),
  replicate: optional(
    switchable(policy('replicate', replicate)),
    'Sends each request to several members. `preferred` rings only; not with `hedge` or `maxLoad`.',
  ),
  maxLoad: optional(
    switchable(number(1)),
    'No member gets more than this multiple of its share of open requests. `preferred` rings only.',
  ),
  breaker: optional(switchable(policy('breaker', breaker), {}), 'A circuit breaker for each member.'),
  retryBudget: optional(
    switchable(policy('retryBudget', retryBudget), {}),
    'Caps retries, so that an outage does not become a storm.',
  ),
  rateLimit: optional(switchable(policy('rateLimit', rateLimit)), 'A limit for each key or tenant, answered with 429.'),
  pipelining: optional(switchable(integer(2, 64), 32), 'HTTP/1.1 requests sent at once on a connection. `true` is 32.'),
};

/** Fills in the defaults of merged patches. */
export const wholeForward = block<ForwardConfig, ForwardInput>(fields);

function asPatch<T>(shape: Shape<T>): Shape<T> {
  return { ...shape, read: (value, at) => shape.read(value, { ...at, partial: true }) };
}

export const forwardPatch: Shape<ForwardPatch> = named('forward', asPatch(wholeForward));

/** The same keys, standing directly on a ring or a route. */
export const directForwardFields = Object.fromEntries(
  Object.entries<Field<unknown>>(fields).map(([name, { shape }]) => [name, optional(asPatch(shape), '')]),
) as Record<keyof ForwardConfig, Field<unknown>>;

/** Later patches win, field by field. */
export function mergePatches(patches: readonly ForwardPatch[]): ForwardPatch {
  const merged: Record<string, unknown> = {};
  for (const patch of patches) {
    for (const name of Object.keys(fields) as (keyof ForwardPatch)[]) {
      const [inherited, value] = [merged[name], patch[name]];
      merged[name] = isMap(inherited) && isMap(value) ? { ...inherited, ...value } : (value ?? inherited);
    }
  }
  return merged;
}
