import { createHash } from 'node:crypto';
import type { RinghopError } from '../common/errors.ts';
import type { RateLimitConfig } from '../config/types.ts';
import type { Key } from '../ring/key.ts';
import { compileKeySources } from '../routing/key-sources/compile.ts';
import type { NEEDS_BODY } from '../routing/key-sources/kinds.ts';
import type { RequestView } from '../routing/request-view.ts';
import type { PolicyDeps } from './events.ts';
import { TokenBucket } from './token-bucket.ts';

/** Whom a request counts against, and the buckets that it is counted in. */
export interface RateLimit {
  /** Undefined for a request that is not counted. */
  idOf(request: RequestView, key: Key | undefined, body?: Buffer): string | undefined | typeof NEEDS_BODY;
  readonly buckets: Pick<KeyedRateLimit, 'take'>;
}

/** Finds a request's id in the first of `by` that the request has. `path` is its route's pattern. */
export function compileRateLimitId(by: RateLimitConfig['by'], path?: string): RateLimit['idOf'] {
  const finders = by.map((source) => (source === 'key' ? source : compileKeySources([source], path)));
  return (request, key, body) => {
    for (const finder of finders) {
      const found = finder === 'key' ? key : finder(request, body);
      if (found !== undefined) return found;
    }
    // Leaving the field out must not be a way round the limit, so such requests share one bucket.
    return '';
  };
}

/** Ids this long are replaced by a digest of just this length, so that no plain id can pass for one. */
const DIGEST_LENGTH = 64;
/** How many buckets are compared to find one to give up. */
const CANDIDATES = 8;

/** A token bucket for each key or tenant, for `maxKeys` of them at most. */
export class KeyedRateLimit {
  readonly #bucket: TokenBucket;
  readonly #maxKeys: number;
  readonly #slots = new Map<string, number>();
  readonly #ids: string[] = [];
  readonly #fullAt: number[] = [];
  #hand = 0;

  constructor(config: RateLimitConfig, deps: PolicyDeps) {
    this.#bucket = new TokenBucket(config, 'key', deps);
    this.#maxKeys = config.maxKeys;
  }

  /** How many ids are being counted. */
  get size(): number {
    return this.#slots.size;
  }

  take(id: string): RinghopError | undefined {
    const short = id.length < DIGEST_LENGTH ? id : createHash('sha256').update(id).digest('hex');
    const slot = this.#slots.get(short) ?? this.#add(short);
    const taken = this.#bucket.take(this.#fullAt[slot] as number);
    if (typeof taken !== 'number') return taken;
    this.#fullAt[slot] = taken;
    return undefined;
  }

  #add(id: string): number {
    const slot = this.#ids.length < this.#maxKeys ? this.#ids.length : this.#evict();
    // A slice of a string keeps all of that string alive; a copy does not.
    const copy = Buffer.from(id, 'utf16le').toString('utf16le');
    this.#ids[slot] = copy;
    this.#fullAt[slot] = Number.NEGATIVE_INFINITY;
    this.#slots.set(copy, slot);
    return slot;
  }

  /** Gives up the fullest of a few buckets, so that a flood of new ids does not free one that is being held back. */
  #evict(): number {
    let fullest = this.#hand;
    for (let i = 0; i < CANDIDATES; i++) {
      if ((this.#fullAt[this.#hand] as number) < (this.#fullAt[fullest] as number)) fullest = this.#hand;
      this.#hand = (this.#hand + 1) % this.#maxKeys;
    }
    this.#slots.delete(this.#ids[fullest] as string);
    return fullest;
  }
}
