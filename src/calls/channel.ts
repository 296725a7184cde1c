import type { Clock } from '../clock.ts';
import type { ForwardConfig, LimitsConfig, Ownership } from '../config/types.ts';
import { RinghopError } from '../errors.ts';
import type { ReplayBudget } from '../forward/body.ts';
import { fetchReply, type Message, type Reply, toWire } from '../forward/message.ts';
import type { OutboundRequest } from '../forward/transport.ts';
import type { HotKeys } from '../policies/hot-keys.ts';
import type { Lane } from '../policies/lane.ts';
import { type Key, type KeyInput, toKey } from '../ring/key.ts';
import type { Member } from '../ring/member.ts';
import type { Ring } from '../ring/ring.ts';
import type { CallLimit } from './call-limit.ts';

/** @internal */
export interface ChannelParts {
  readonly ringName: string;
  readonly ring: () => Ring;
  readonly ownership: Ownership;
  readonly policy: ForwardConfig;
  readonly limits: LimitsConfig;
  readonly lane: Lane;
  readonly rateLimit: CallLimit | undefined;
  readonly hotKeys: HotKeys | undefined;
  readonly replay: ReplayBudget;
  readonly clock: Clock;
}

/** @internal One library call's way to its ring. All the requests of the call share its deadline. */
export class Channel {
  readonly parts: ChannelParts;
  readonly #deadline: number;
  /** A call takes one token for each id, however many of its keys have that id. */
  #refusals: Map<string, RinghopError | undefined> | undefined;

  constructor(parts: ChannelParts) {
    this.parts = parts;
    this.#deadline = parts.clock.now() + parts.policy.timeout;
  }

  timeLeft(): number {
    return this.#deadline - this.parts.clock.now();
  }

  /** Checks, counts and rate-limits one key of the call, or its lack of one. */
  admit(input: KeyInput | undefined, headers: Message['headers']): Key | RinghopError | undefined {
    const { limits, hotKeys, rateLimit } = this.parts;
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
    const { ringName: ring, policy, replay } = this.parts;
    return {
      ...toWire(message, replay),
      keys,
      policy,
      timeout: this.timeLeft(),
      traits: {
        ring,
        route: 'library',
        upgrade: undefined,
        grpc: false,
        grpcDeadline: undefined,
        http2: false,
        held: 0,
      },
    };
  }

  /** `passed` are members at which these keys have already failed. */
  fetch(keys: readonly Key[], message: Message, passed: readonly Member[] = []): Promise<Reply> {
    const { lane, limits } = this.parts;
    const keyed = passed.length > 0 ? lane.keyedAfter(passed) : lane.keyed;
    const dispatch = keys.length > 0 ? keyed : lane.keyless;
    return fetchReply(dispatch, this.request(keys, message), limits.replyBytes, message.signal);
  }
}
