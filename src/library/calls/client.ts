import { SetupError } from '../../common/errors.ts';
import { DEFAULT_SPREAD } from '../../config/blocks/rings-and-routes.ts';
import { parseForward } from '../../config/forward-layers.ts';
import type { Config, RateLimitConfig } from '../../config/types.ts';
import { CallLifetime, type Parent } from '../../forward/call-lifetime.ts';
import type { Forwarder } from '../../forward/forwarder.ts';
import type { Reply } from '../../forward/message.ts';
import type { Admission } from '../../policies/admission.ts';
import type { PolicyDeps } from '../../policies/events.ts';
import { compileRateLimitId, KeyedRateLimit, type RateLimit } from '../../policies/rate-limit.ts';
import { createRoutePolicies, type RoutePolicies } from '../../policies/route-policies.ts';
import type { KeyInput } from '../../ring/key.ts';
import type { Ring } from '../../ring/ring.ts';
import { plainSourcesOf } from '../../routing/key-sources/compile.ts';
import { keySourceKind } from '../../routing/key-sources/kinds.ts';
import { Call, type CallDeps } from './call.ts';
import { intercept, toForwardRequest } from './interceptors.ts';
import { type ForwardOptions, overridesOf } from './options.ts';
import { parentOf } from './parent.ts';
import { type ReplicateOptions, type ReplicateResult, replicate } from './replicate.ts';
import { type BuildPart, Scatter, type ScatterOptions, type ScatterResult } from './scatter.ts';
import { type CallOptions, type CallRequest, type CallResult, callTyped } from './typed.ts';

interface CallClientDeps extends PolicyDeps {
  readonly forwarder: Forwarder;
  readonly admission: Admission;
  ready(): Promise<void>;
  config(): Config;
  ring(name: string): Ring;
}

type CallSettings = Omit<ForwardOptions, 'interceptors'>;

/** Fixed before any interceptor runs, so that one that waits or sends again gains no time. */
interface CallStart {
  readonly began: number;
  readonly parent: Parent | undefined;
}

/** The most sets of policies, and rate limits, that are kept. Each distinct per-call setting has its own. */
const MOST_CACHED = 256;

function cached<T>(table: Map<string, T>, settings: unknown, make: () => T): T {
  const id = JSON.stringify(settings);
  let value = table.get(id);
  if (value === undefined) {
    if (table.size >= MOST_CACHED) table.delete(table.keys().next().value as string);
    value = make();
    table.set(id, value);
  }
  return value;
}

/** A call has no path, query or client, so it is counted only by its key or by what is in its headers. */
function callRateLimit(config: RateLimitConfig, deps: PolicyDeps): RateLimit {
  const inHeaders = (source: string): boolean => keySourceKind(source)?.readsFrom === 'headers';
  const by = config.by.filter((source) => source === 'key' || plainSourcesOf(source).every(inHeaders));
  return { idOf: compileRateLimitId(by), buckets: new KeyedRateLimit(config, deps) };
}

/** @internal The calls that a program makes through its node. */
export class CallClient {
  readonly #deps: CallClientDeps;
  readonly #policies = new Map<string, RoutePolicies>();
  readonly #rateLimits = new Map<string, RateLimit>();

  constructor(deps: CallClientDeps) {
    this.#deps = deps;
  }

  async forward(keys: KeyInput | readonly KeyInput[] | undefined, options: ForwardOptions = {}): Promise<Reply> {
    const start = this.#start(options);
    return intercept(options.interceptors, toForwardRequest(keys, options), (request) =>
      this.#run(options, start, (call) => call.fetch(call.admitAll(request.key, request.headers), request)),
    );
  }

  async replicate(keys: KeyInput | readonly KeyInput[], options: ReplicateOptions = {}): Promise<ReplicateResult> {
    const { copies, acks, mode, rest } = options;
    const given = Object.entries({ copies, acks, mode, rest }).filter(([, value]) => value !== undefined);
    const settings = { ...((options as CallSettings).replicate || {}), ...Object.fromEntries(given) };
    const start = this.#start(options);
    return intercept(options.interceptors, toForwardRequest(keys, options), (request) =>
      this.#run({ ...options, replicate: settings, hedge: false, maxLoad: false }, start, (call) =>
        replicate(call, call.admitAll(request.key ?? [], request.headers), request),
      ),
    );
  }

  async scatter<K extends KeyInput>(
    keys: Iterable<K>,
    build: BuildPart<K>,
    options: ScatterOptions = {},
  ): Promise<ScatterResult<K>> {
    return this.#run(options, this.#start(options), (call) => new Scatter(call, build, options).run(keys));
  }

  async call<Input = unknown, Value = unknown, Failure = unknown>(
    key: KeyInput,
    options: CallOptions<Input, Value, Failure> = {},
  ): Promise<CallResult<Value, Failure>> {
    const { input, method = input === undefined ? 'GET' : 'POST', path = '/', headers = {} } = options;
    const start = this.#start(options);
    return intercept<CallRequest, CallResult<Value, Failure>>(
      options.interceptors,
      { key, method, path, headers, input },
      (request) => this.#run(options, start, (call) => callTyped(call, request, options)),
    );
  }

  /** Call after a reload. Rate limits are known by their settings, so they keep their counts. */
  reset(): void {
    this.#policies.clear();
  }

  #start({ parent }: Pick<CallSettings, 'parent'>): CallStart {
    const { clock } = this.#deps;
    return { began: clock.now(), parent: parent === undefined ? undefined : parentOf(parent, clock) };
  }

  async #run<T>(options: CallSettings, start: CallStart, run: (call: Call) => Promise<T>): Promise<T> {
    const { admission, clock } = this.#deps;
    const deps = this.#depsFor(options);
    const lifetime = new CallLifetime(clock, {
      signal: options.signal,
      totalTimeout: deps.policy.totalTimeout,
      ...start,
    });
    let admitted = false;
    try {
      // A call that has been ended meanwhile says so as any other does: a scatter, for each of its keys.
      await lifetime.race(this.#deps.ready()).catch((error: unknown) => {
        if (!lifetime.signal?.aborted) throw error;
      });
      const refusal = admission.enter();
      if (refusal !== undefined) throw refusal;
      admitted = true;
      return await run(new Call({ ...deps, lifetime, requestId: start.parent?.requestId }));
    } finally {
      if (admitted) admission.leave();
      lifetime.close();
    }
  }

  #depsFor(options: CallSettings): Omit<CallDeps, 'lifetime' | 'requestId'> {
    const deps = this.#deps;
    const { forwarder, events, clock } = deps;
    const { rings, limits } = deps.config();
    const { ring: ringName = 'default', spread = DEFAULT_SPREAD } = options;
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
    const ring = () => deps.ring(ringName);
    const { replyBytes } = limits;
    // Timeouts and retries travel with the request, so calls that differ only in those share their policies.
    const policies = cached(this.#policies, [ringName, spread, hedge, replicate, maxLoad, retryBudget], () =>
      createRoutePolicies({ forwarder, events, clock, ring, ownership, forward: policy, spread, replyBytes }),
    );
    return {
      ringName,
      ring,
      ownership,
      policy,
      limits,
      policies,
      rateLimit: rateLimit && cached(this.#rateLimits, rateLimit, () => callRateLimit(rateLimit, deps)),
      admission: deps.admission,
      replay: forwarder.replay,
      clock,
    };
  }
}
