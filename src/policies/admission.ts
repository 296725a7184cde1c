import { RinghopError } from '../common/errors.ts';
import type { LimitsConfig, RateConfig } from '../config/types.ts';
import type { Key } from '../ring/key.ts';
import { NEEDS_BODY } from '../routing/key-sources/kinds.ts';
import type { RequestView } from '../routing/request-view.ts';
import type { PolicyDeps } from './events.ts';
import { LagShedder } from './lag-shedder.ts';
import type { RateLimit } from './rate-limit.ts';
import { TokenBucket } from './token-bucket.ts';

/** Decides whether the node takes one more request, from a client or from the program. Shedding allocates nothing. */
export class Admission {
  /** Told of every key that is counted. */
  hotKeys: { count(key: Key): void } | undefined;
  readonly #deps: PolicyDeps;
  readonly #errors = {
    inflight: new RinghopError('overloaded', 'this node has too many requests open', { retryAfter: 1 }),
    eventLoopLag: new RinghopError('overloaded', 'this node is too busy', { retryAfter: 1 }),
  };
  #inflight = 0;
  #cap = 0;
  #lag: LagShedder | undefined;
  #rate: RateConfig | undefined;
  #bucket: TokenBucket | undefined;
  #fullAt = Number.NEGATIVE_INFINITY;

  constructor(deps: PolicyDeps) {
    this.#deps = deps;
  }

  /** Requests admitted that have not left. */
  get inflight(): number {
    return this.#inflight;
  }

  /** What a reload leaves unchanged keeps its state. */
  configure({ inflight, eventLoopLag, rate }: LimitsConfig): void {
    this.#cap = inflight;
    if (eventLoopLag !== this.#lag?.limit) {
      this.#lag?.close();
      this.#lag = eventLoopLag > 0 ? new LagShedder(eventLoopLag, this.#deps.clock) : undefined;
    }
    if (rate?.rate !== this.#rate?.rate || rate?.burst !== this.#rate?.burst) {
      this.#rate = rate;
      this.#bucket = rate && new TokenBucket(rate, 'node', this.#deps);
      this.#fullAt = Number.NEGATIVE_INFINITY;
    }
  }

  /** The reason to refuse the request, or undefined, and then `leave` must follow. */
  enter(): RinghopError | undefined {
    if (this.#cap > 0 && this.#inflight >= this.#cap) return this.#shed('inflight');
    if (this.#lag?.admits() === false) return this.#shed('eventLoopLag');
    if (this.#bucket !== undefined) {
      const taken = this.#bucket.take(this.#fullAt);
      if (typeof taken !== 'number') return taken;
      this.#fullAt = taken;
    }
    this.#inflight++;
    return undefined;
  }

  leave(): void {
    if (this.#inflight > 0) this.#inflight--;
  }

  /** Throws a RinghopError for a request that is over its rate. False, with nothing counted, if that needs the body. */
  countKeys(keys: readonly Key[], limit: RateLimit | undefined, request: RequestView, body?: Buffer): boolean {
    const id = limit?.idOf(request, keys[0], body);
    if (id === NEEDS_BODY) return false;
    for (const key of keys) this.hotKeys?.count(key);
    const refusal = id === undefined ? undefined : limit?.buckets.take(id);
    if (refusal !== undefined) throw refusal;
    return true;
  }

  close(): void {
    this.#lag?.close();
    this.#lag = undefined;
  }

  #shed(reason: 'inflight' | 'eventLoopLag'): RinghopError {
    const { events } = this.#deps;
    if (events.wants('shed')) events.emit('shed', { reason });
    return this.#errors[reason];
  }
}

/** Throws a RinghopError for a key of more than `most` bytes. A program's own call is told the key's length too. */
export function checkKeyLength({ length }: Key, most: number, from: 'client' | 'call'): void {
  if (length <= most) return;
  const why = from === 'call' ? `has ${length} bytes, and may have ${most} at most` : `is over ${most} bytes`;
  throw new RinghopError('bad_key', `the key ${why}`);
}
