import type { Clock } from '../../common/clock.ts';
import { RinghopError } from '../../common/errors.ts';
import { hasField, removeFields } from '../../common/fields.ts';
import type { ForwardConfig, LimitsConfig, Ownership } from '../../config/types.ts';
import type { ReplayBudget } from '../../forward/body.ts';
import type { CallLifetime } from '../../forward/call-lifetime.ts';
import { fetchReply, type Message, type Reply, toOutbound } from '../../forward/message.ts';
import type { KeyedRequest } from '../../forward/transport.ts';
import { EPOCH, SHARD } from '../../http/forwarded.ts';
import { type Admission, checkKeyLength } from '../../policies/admission.ts';
import type { RateLimit } from '../../policies/rate-limit.ts';
import type { RoutePolicies } from '../../policies/route-policies.ts';
import { type Key, type KeyInput, toKey } from '../../ring/key.ts';
import type { Member } from '../../ring/member.ts';
import type { Ring } from '../../ring/ring.ts';
import { REQUEST_ID } from '../../telemetry/request-id.ts';

/** @internal The ring and the settings of one call, with its own overrides applied. */
export interface CallDeps {
  readonly ringName: string;
  readonly ring: () => Ring;
  readonly ownership: Ownership;
  readonly policy: ForwardConfig;
  readonly limits: LimitsConfig;
  readonly policies: RoutePolicies;
  readonly rateLimit: RateLimit | undefined;
  readonly admission: Admission;
  readonly replay: ReplayBudget;
  readonly clock: Clock;
  readonly lifetime: CallLifetime;
  /** The parent's. */
  readonly requestId: string | undefined;
}

/** @internal One call by key. It may make several requests, and they all share its deadline. */
export class Call {
  readonly deps: CallDeps;
  readonly #deadline: number;
  readonly #limit: RateLimit | undefined;

  constructor(deps: CallDeps) {
    this.deps = deps;
    this.#deadline = deps.clock.now() + deps.policy.timeout;
    this.#limit = deps.rateLimit && oncePerId(deps.rateLimit);
  }

  timeLeft(): number {
    return Math.min(this.#deadline - this.deps.clock.now(), this.deps.lifetime.timeLeft());
  }

  /** Checks, counts and rate-limits one key of the call. Throws a RinghopError. */
  admitKey(input: KeyInput | undefined, headers: Message['headers']): Key {
    if (input === undefined) {
      this.#count([], headers);
      throw new RinghopError('missing_key', 'a key is undefined');
    }
    const key = toKey(input);
    if (key === '') throw new RinghopError('missing_key', 'the key is empty');
    checkKeyLength(key, this.deps.limits.keyBytes, 'call');
    this.#count([key], headers);
    return key;
  }

  /** Throws unless every key is admitted. A call without a key is only rate-limited. */
  admitAll(inputs: KeyInput | readonly KeyInput[] | undefined, headers: Message['headers']): Key[] {
    if (inputs === undefined) {
      this.#count([], headers);
      return [];
    }
    const list: readonly KeyInput[] = Array.isArray(inputs) ? inputs : [inputs];
    if (list.length === 0) throw new RinghopError('missing_key', 'the list of keys is empty');
    return list.map((input) => this.admitKey(input, headers));
  }

  request(keys: readonly Key[], message: Message): KeyedRequest {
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
    const { policies, limits, clock, lifetime } = this.deps;
    const keyed = passed.length > 0 ? policies.keyedAfter(passed) : policies.keyed;
    const dispatch = keys.length > 0 ? keyed : policies.keyless;
    const request = this.request(keys, message);
    const reading = { clock, replyBytes: limits.replyBytes };
    return fetchReply(request, (sink) => dispatch(request, sink), reading, lifetime.signal);
  }

  #count(keys: readonly Key[], given: Message['headers']): void {
    const fields = this.#limit === undefined ? [] : Object.entries(given ?? {});
    const headers = fields.flatMap(([name, value]) => (value === undefined ? [] : [name, [value].flat().join('; ')]));
    this.deps.admission.countKeys(keys, this.#limit, { method: '', target: '/', headers, clientIp: '' });
  }
}

/** A call takes one token for each id, however many of its keys have that id. */
function oncePerId({ idOf, buckets }: RateLimit): RateLimit {
  const refusals = new Map<string, RinghopError | undefined>();
  const take = (id: string) => (refusals.has(id) ? refusals : refusals.set(id, buckets.take(id))).get(id);
  return { idOf, buckets: { take } };
}
