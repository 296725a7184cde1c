import { parseForward } from '../config/forward.ts';
import type { Config } from '../config/types.ts';
import { SetupError } from '../errors.ts';
import type { Forwarder } from '../forward/forwarder.ts';
import type { Reply } from '../forward/message.ts';
import type { Admission } from '../policies/admission.ts';
import type { PolicyHost } from '../policies/events.ts';
import type { HotKeys } from '../policies/hot-keys.ts';
import { type Lane, openLane } from '../policies/lane.ts';
import type { KeyInput } from '../ring/key.ts';
import type { Ring } from '../ring/ring.ts';
import { CallLimit } from './call-limit.ts';
import { Channel } from './channel.ts';
import { type ForwardOptions, overridesOf } from './options.ts';
import { type ReplicateOptions, type ReplicateResult, replicate } from './replicate.ts';
import { type BuildPart, Scatter, type ScatterOptions, type ScatterResult } from './scatter.ts';
import { callTyped } from './typed.ts';
import type { CallOptions, CallRequest, CallResult } from './typed-options.ts';

/** @internal */
export interface CallerOptions extends PolicyHost {
  readonly forwarder: Forwarder;
  readonly admission: Admission;
  hotKeys(): HotKeys | undefined;
  ready(): Promise<void>;
  config(): Config;
  ring(name: string): Ring;
}

/** The most lanes, and rate limits, that are kept. Each distinct per-call setting has its own. */
const KEPT = 256;

function kept<T>(table: Map<string, T>, settings: unknown, make: () => T): T {
  const id = JSON.stringify(settings);
  let value = table.get(id);
  if (value === undefined) {
    if (table.size >= KEPT) table.delete(table.keys().next().value as string);
    value = make();
    table.set(id, value);
  }
  return value;
}

/** @internal The calls that a program makes through its node. */
export class Caller {
  readonly #host: CallerOptions;
  readonly #lanes = new Map<string, Lane>();
  readonly #rateLimits = new Map<string, CallLimit>();

  constructor(host: CallerOptions) {
    this.#host = host;
  }

  forward(keys: KeyInput | readonly KeyInput[] | undefined, options: ForwardOptions = {}): Promise<Reply> {
    return this.#admitted(options, (channel) => {
      if (keys !== undefined) return channel.fetch(channel.admitAll(keys, options.headers), options);
      const refusal = channel.admit(undefined, options.headers);
      if (refusal !== undefined) throw refusal;
      return channel.fetch([], options);
    });
  }

  async replicate(keys: KeyInput | readonly KeyInput[], options: ReplicateOptions = {}): Promise<ReplicateResult> {
    const { copies, acks, mode, rest } = options;
    const given = Object.entries({ copies, acks, mode, rest }).filter(([, value]) => value !== undefined);
    const settings = { ...((options as ForwardOptions).replicate || {}), ...Object.fromEntries(given) };
    return this.#admitted({ ...options, replicate: settings, hedge: false, maxLoad: false }, (channel) =>
      replicate(channel, channel.admitAll(keys, options.headers), options),
    );
  }

  scatter<K extends KeyInput>(
    keys: Iterable<K>,
    build: BuildPart<K>,
    options: ScatterOptions = {},
  ): Promise<ScatterResult<K>> {
    return this.#admitted(options, (channel) => new Scatter(channel, build, options).run(keys));
  }

  async call<Input = unknown, Value = unknown, Failure = unknown>(
    key: KeyInput,
    options: CallOptions<Input, Value, Failure> = {},
  ): Promise<CallResult<Value, Failure>> {
    const {
      input,
      method = input === undefined ? 'GET' : 'POST',
      path = '/',
      headers = {},
      interceptors = [],
    } = options;
    const from = async (index: number, request: CallRequest): Promise<CallResult<Value, Failure>> => {
      const interceptor = interceptors[index];
      if (interceptor !== undefined) return interceptor(request, (changed = request) => from(index + 1, changed));
      return this.#admitted(options, (channel) => callTyped(channel, request, options));
    };
    return from(0, { key, method, path, headers, input });
  }

  /** Call after a reload. Rate limits are known by their settings, so they keep their counts. */
  reset(): void {
    this.#lanes.clear();
  }

  async #admitted<T>(options: ForwardOptions, run: (channel: Channel) => Promise<T>): Promise<T> {
    const { admission } = this.#host;
    await this.#host.ready();
    const channel = this.#open(options);
    const refusal = admission.enter();
    if (refusal !== undefined) throw refusal;
    try {
      return await run(channel);
    } finally {
      admission.leave();
    }
  }

  #open(options: ForwardOptions): Channel {
    const host = this.#host;
    const { forwarder, events, clock } = host;
    const { rings, limits } = host.config();
    const { ring: ringName = 'default', spread = 'roundRobin' } = options;
    const settings = Object.hasOwn(rings, ringName) ? rings[ringName] : undefined;
    if (settings === undefined) {
      throw new SetupError(`There is no ring ${JSON.stringify(ringName)}: use ${Object.keys(rings).join(', ')}`);
    }
    if (spread !== 'roundRobin' && spread !== 'leastInflight') {
      throw new SetupError(`spread is roundRobin or leastInflight, not ${JSON.stringify(spread)}`);
    }
    const { ownership } = settings;
    const policy = parseForward(overridesOf(options), settings.forward, ownership);
    const { hedge, replicate, maxLoad, retryBudget, rateLimit } = policy;
    const ring = () => host.ring(ringName);
    const { replyBytes } = limits;
    // Timeouts and retries travel with the request, so calls that differ only in those share a lane.
    const lane = kept(this.#lanes, [ringName, spread, hedge, replicate, maxLoad, retryBudget], () =>
      openLane({ forwarder, events, clock, ring, ownership, forward: policy, spread, replyBytes }),
    );
    return new Channel({
      ringName,
      ring,
      ownership,
      policy,
      limits,
      lane,
      rateLimit: rateLimit && kept(this.#rateLimits, rateLimit, () => new CallLimit(rateLimit, { events, clock })),
      hotKeys: host.hotKeys(),
      replay: forwarder.replay,
      clock,
    });
  }
}
