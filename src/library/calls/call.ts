import type { Clock } from '../../common/clock.ts';
import { RinghopError } from '../../common/errors.ts';
import { hasField, removeFields } from '../../common/fields.ts';
import type { ForwardConfig, LimitsConfig, Ownership } from '../../config/types.ts';
import type { ReplayBudget } from '../../forward/body.ts';
import type { CallLifetime } from '../../forward/call-lifetime.ts';
import { fetchReply, type Message, type Reply, toOutbound } from '../../forward/message.ts';
import type { OutboundRequest } from '../../forward/transport.ts';
import { EPOCH, SHARD } from '../../http/forwarded.ts';
import type { RouteDispatcher } from '../../policies/route-dispatcher.ts';
import { type Key, type KeyInput, toKey } from '../../ring/key.ts';
import type { Member } from '../../ring/member.ts';
import type { Ring } from '../../ring/ring.ts';
import type { HotKeys } from '../../telemetry/hot-keys.ts';
import { REQUEST_ID } from '../../telemetry/request-id.ts';
import type { CallLimit } from './call-limit.ts';

/** @internal */
export interface CallDeps {
  readonly ringName: string;
  readonly ring: () => Ring;
  readonly ownership: Ownership;
  readonly policy: ForwardConfig;
  readonly limits: LimitsConfig;
  readonly dispatcher: RouteDispatcher;
  readonly rateLimit: CallLimit | undefined;
  readonly hotKeys: HotKeys | undefined;
  readonly replay: ReplayBudget;
  readonly clock: Clock;
  readonly lifetime: CallLifetime;
  /** The parent's. */
  readonly requestId: string | undefined;
}

/** @internal One library call's way to its ring. All the requests of the call share its deadline. */
export class Call {
  readonly deps: CallDeps;
  readonly #deadline: number;
  /** A call takes one token for each id, however many of its keys have that id. */
  #refusals: Map<string, RinghopError | undefined> | undefined;

  constructor(deps: CallDeps) {
    this.deps = deps;
    this.#deadline = deps.clock.now() + deps.policy.timeout;
  }

  timeLeft(): number {
    return Math.min(this.#deadline - this.deps.clock.now(), this.deps.lifetime.timeLeft());
  }

  /** Checks, counts and rate-limits one key of the call, or its lack of one. */
  admit(input: KeyInput | undefined, headers: Message['headers']): Key | RinghopError | undefined {
    const { limits, hotKeys, rateLimit } = this.deps;
    const key = input === undefined ? undefined : toKey(input);
    if (key !== undefined) {
      if (key === '') return new RinghopError('missing_key', 'the key is empty');
      if (key.length > limits.keyBytes) {
        return new RinghopError('bad_key', `the key has ${key.length} bytes, and may have ${limits.keyBytes} at most`);
      }
      hotKeys?.count(key);
    }
    if (rateLimit === undefined) return key;
    const id = rateLimit.idOf(key, headers);
    if (id instanceof RinghopError) return id;
    this.#refusals ??= new Map();
    if (!this.#refusals.has(id)) this.#refusals.set(id, rateLimit.take(id));
    return this.#refusals.get(id) ?? key;
  }

  /** Throws unless every key is admitted. */
  admitAll(inputs: KeyInput | readonly KeyInput[], headers: Message['headers']): Key[] {
    const list: readonly KeyInput[] = Array.isArray(inputs) ? inputs : [inputs as KeyInput];
    if (list.length === 0) throw new RinghopError('missing_key', 'the list of keys is empty');
    return list.map((input) => {
      const key = this.admit(input, headers) ?? new RinghopError('missing_key', 'a key is undefined');
      if (key instanceof RinghopError) throw key;
      return key;
    });
  }

  request(keys: readonly Key[], message: Message): OutboundRequest {
    const { ringName: ring, policy, replay, lifetime, requestId } = this.deps;
    const wire = toOutbound(message, replay);
    const headers = [...wire.headers];
    // A handler may pass its own request's fields on, and these speak of that request's key.
    removeFields(headers, SHARD);
    removeFields(headers, EPOCH);
    if (requestId !== undefined && !hasField(headers, REQUEST_ID)) headers.push(REQUEST_ID, requestId);
    return {
      ...wire,
      headers,
      keys,
      // Copies that go on after the call has its outcome get no more than what was left.
      policy: policy.totalTimeout === undefined ? policy : { ...policy, totalTimeout: lifetime.timeLeft() },
      timeout: this.timeLeft(),
      traits: {
        ring,
        route: 'library',
        upgrade: undefined,
        grpc: false,
        grpcDeadline: undefined,
        http2: false,
        call: true,
        held: 0,
      },
    };
  }

  /** `passed` are members at which these keys have already failed. */
  fetch(keys: readonly Key[], message: Message, passed: readonly Member[] = []): Promise<Reply> {
    const { dispatcher, limits, clock, lifetime } = this.deps;
    const keyed = passed.length > 0 ? dispatcher.keyedAfter(passed) : dispatcher.keyed;
    const dispatch = keys.length > 0 ? keyed : dispatcher.keyless;
    return fetchReply(dispatch, this.request(keys, message), { clock, replyBytes: limits.replyBytes }, lifetime.signal);
  }
}
