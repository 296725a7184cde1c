import { block, convert, list, type OneOrMore } from '../../settings/combinators.ts';
import { atLeast, type OptionsOf, optionMerger } from '../../settings/options.ts';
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
import { optional, type Parsed, preset, required, Setting, type Shape, type Written } from '../../settings/setting.ts';
import { keySource } from './key-source.ts';

// What the standalone Forwarder accepts as options.
const zeroOrMore = atLeast(0);
const zeroOrMoreOrOff = (given: number | false, name: string) =>
  given === false ? undefined : zeroOrMore(given, name);
const anyNumbers = (given: OneOrMore<number>): number[] => (Array.isArray(given) ? [...given] : [given as number]);
const delays = (given: OneOrMore<number>, name: string) => anyNumbers(given).map((delay) => zeroOrMore(delay, name));

function trueOrFalse(given: boolean, name: string): boolean {
  if (typeof given === 'boolean') return given;
  throw new TypeError(`${name} must be true or false`);
}

/** A block that is inherited key by key. So it requires none, and `complete` waits until all has been merged. */
function policy<T, Input, Whole = T>(
  name: string,
  shape: Shape<T, Input>,
  complete?: (merged: T) => Whole,
): Shape<Whole, Partial<Input>> {
  const whole = convert(shape, (given, at) => (complete && !at.partial ? complete(given) : given) as Whole);
  return named(name, { ...whole, schema: { ...shape.schema, required: undefined } });
}

const retrySettings = {
  // At once for a stale pooled connection, then over seven seconds: long enough for a restart or a lapsed lease.
  /** The wait before each retry. The last one repeats. */
  schedule: preset(list(durationOrZero), ['0ms', '50ms', '250ms', '1s', '2s', '4s']).asOption(delays),
  /** 0 is none. Default: the schedule's length. An early retry's 421 is not counted. */
  maxRetries: optional(integer(0)).asOption(zeroOrMore),
  /** Whether a retry follows the key to its new owner. */
  reroute: preset(boolean, true).asOption(),
  /** The part by which each wait varies at random. */
  jitter: preset(number(0, 1), 0.2).asOption(zeroOrMore),
  /** Retry an idempotent request after `attemptTimeout`. */
  onTimeout: preset(boolean, false).asOption(),
  /** Statuses after which an idempotent request is retried. */
  onStatus: preset(list(integer(400, 599)), []).asOption(anyNumbers),
};

interface RetryInput extends Written<typeof retrySettings> {}
interface RetryOptions extends OptionsOf<typeof retrySettings> {}
const retryBlock: Shape<Parsed<typeof retrySettings>, RetryInput> = block(retrySettings);
const retry = policy('retry', retryBlock, (given) => ({
  ...given,
  maxRetries: given.maxRetries ?? given.schedule.length,
}));
const mergeRetry = optionMerger(retrySettings, 'retry.');

const replicateSettings = {
  copies: required(integer(1, 64), 'How many members get each request.'),
  /** How many must succeed. */
  acks: preset(wordOrNumber(oneOf('quorum', 'one', 'all'), integer(1)), 'quorum'),
  /** All at once, or one after another. */
  mode: preset(oneOf('parallel', 'serial'), 'parallel'),
  /** What becomes of the other copies once enough have succeeded. */
  rest: preset(oneOf('finish', 'cancel'), 'finish'),
};

interface ReplicateInput extends Written<typeof replicateSettings> {}
const replicate: Shape<Parsed<typeof replicateSettings>, ReplicateInput> = block(replicateSettings);

const breakerSettings = {
  /** Failures in a row that open it. */
  failures: preset(integer(1), 5),
  /** How long it stays open. */
  cooldown: preset(duration, '1s'),
  /** Requests let through to see if the member is back. */
  probes: preset(integer(1), 1),
};

interface BreakerInput extends Written<typeof breakerSettings> {}
const breaker: Shape<Parsed<typeof breakerSettings>, BreakerInput> = block(breakerSettings);

const retryBudgetSettings = {
  /** Retries allowed for each request. */
  ratio: preset(number(0), 0.2),
  /** Retries a second that are always allowed. */
  minPerSecond: preset(number(0), 10),
};

interface RetryBudgetInput extends Written<typeof retryBudgetSettings> {}
const retryBudget: Shape<Parsed<typeof retryBudgetSettings>, RetryBudgetInput> = block(retryBudgetSettings);

/** Of a token bucket: `forward.rateLimit` and `limits.rate` both have them. */
export const rateSettings = {
  rate: required(number(0.000001), 'Requests a second.'),
  /** Requests allowed at once. Default: `rate`, rounded up. */
  burst: optional(integer(1)),
};

/** Fills in the default of `burst`. */
export function withBurst<T extends Parsed<typeof rateSettings>>(given: T): T & { burst: number } {
  return { ...given, burst: given.burst ?? Math.ceil(given.rate) };
}

const keyOrSource: typeof keySource = { ...keySource, read: (by, at) => (by === 'key' ? by : keySource.read(by, at)) };

const rateLimitSettings = {
  ...rateSettings,
  /** What is counted: `key`, or key sources such as `header:x-tenant`. */
  by: preset(list(keyOrSource, 1), 'key'),
  /** The most keys counted at once. */
  maxKeys: preset(integer(1), 100_000),
};

interface RateLimitInput extends Written<typeof rateLimitSettings> {}
const rateLimit: Shape<Parsed<typeof rateLimitSettings>, RateLimitInput> = block(rateLimitSettings);

/** Each may be set at the top level, on a ring, on a route or for one call. Those that are options are Forwarder's. */
export const forwardSettings = {
  /** Time to the response head, all attempts together, without the time that the body takes to arrive. */
  timeout: preset(duration, '30s').asOption(zeroOrMore),
  /** Time to the response head, one attempt. @remarks `false` switches an inherited one off. */
  attemptTimeout: optional(switchable(duration)).asOption(zeroOrMoreOrOff),
  /**
   * Time to the end of a reply that is read whole: that of a library call, or of a replicated copy.
   * @remarks `false` switches an inherited one off.
   */
  totalTimeout: optional(switchable(duration)).asOption(zeroOrMoreOrOff),
  /** Treats every method as safe to run twice, so that a POST that only reads is retried and hedged like a GET. */
  idempotent: optional(boolean).asOption(trueOrFalse),
  /** A request is only ever sent again when that is safe. */
  retry: preset(retry, {}).asOption((given: RetryOptions, _name, inherited) => {
    const merged = mergeRetry(inherited, given);
    if (given.schedule !== undefined) merged.maxRetries = given.maxRetries ?? merged.schedule.length;
    return merged;
  }),
  /** After this long an idempotent request also goes to the next member. `preferred` rings only. */
  hedge: optional(switchable(durationOrZero)),
  /** Sends each request to several members. `preferred` rings only; not with `hedge` or `maxLoad`. */
  replicate: optional(switchable(policy('replicate', replicate))),
  /** No member gets more than this multiple of its share of open requests. `preferred` rings only. */
  maxLoad: optional(switchable(number(1))),
  /** A circuit breaker for each member. */
  breaker: optional(switchable(policy('breaker', breaker), {})),
  /** Caps retries, so that an outage does not become a storm. */
  retryBudget: optional(switchable(policy('retryBudget', retryBudget), {})),
  /** A limit for each key or tenant, answered with 429. */
  rateLimit: optional(switchable(policy('rateLimit', rateLimit, withBurst))),
  /** HTTP/1.1 requests sent at once on a connection. `true` is 32. */
  pipelining: optional(switchable(integer(2, 64), 32)),
};

/** `forward` as it is written. `false` switches an inherited policy off. */
export interface ForwardInput extends Written<typeof forwardSettings> {}
/** `forward` with all that it inherits, and its defaults. */
export interface ForwardConfig extends Parsed<typeof forwardSettings> {}
/** Some settings of `forward`, each checked, with `false` for a policy switched off. */
export type ForwardPatch = { [Name in keyof ForwardConfig]?: unknown };

/** The names in `forward`, which may also stand directly on a ring, a route or a call's options. */
export const FORWARD_NAMES = Object.keys(forwardSettings) as (keyof ForwardConfig)[];

/** Reads merged patches, and fills in the defaults. */
export const wholeForward: Shape<ForwardConfig, ForwardInput> = block(forwardSettings);

function asPatch<T, Input>(shape: Shape<T, Input>): Shape<T, Input> {
  return { ...shape, read: (value, at) => shape.read(value, { ...at, partial: true }) };
}

/** Reads `forward` as one level writes it, with no defaults. */
export const forwardPatch: Shape<ForwardPatch, ForwardInput> = named('forward', asPatch(wholeForward));

/** The same settings, standing directly on a ring or a route. */
export const directForwardSettings = Object.fromEntries(
  Object.entries<Setting>(forwardSettings).map(([name, { shape }]) => [
    name,
    new Setting(asPatch(shape), false, undefined, ''),
  ]),
);
