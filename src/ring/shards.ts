import type { Key } from './key.ts';
import type { Placement } from './placement.ts';
import type { Range } from './ranges.ts';
import { Rendezvous } from './rendezvous.ts';

/** Shard `s` belongs to the member that would own the key `s`, written in decimal, on the ring without shards. */
export class Shards implements Placement {
  readonly #inner: Placement;
  readonly #hash: (key: Key) => number;
  readonly #members: number;
  /** The hash of each shard's number. */
  readonly #hashes: Uint32Array;
  readonly #owners: Uint16Array;

  constructor(inner: Placement, hash: (key: Key) => number, shards: number, members: number, previous?: Placement) {
    const alike = previous instanceof Shards && previous.#hash === hash && previous.#owners.length === shards;
    this.#inner = inner;
    this.#hash = hash;
    this.#members = members;
    this.#hashes = alike ? previous.#hashes : new Uint32Array(shards).map((_, shard) => hash(String(shard) as Key));
    if (alike && inner instanceof Rendezvous && previous.#inner instanceof Rendezvous) {
      const ownerAt = inner.incrementalOwnerAt(previous.#inner);
      this.#owners = previous.#owners.map((owner, shard) => ownerAt(this.#hashOf(shard), owner));
    } else {
      this.#owners = new Uint16Array(shards).map((_, shard) => inner.ownerAt(this.#hashOf(shard)));
    }
  }

  ownerAt(shard: number): number {
    return this.#owners[shard] as number;
  }

  orderAt(shard: number, n: number): number[] {
    return this.#inner.orderAt(this.#hashOf(shard), n);
  }

  rangesOf(member: number): Range[] {
    const ranges: Range[] = [];
    for (let shard = 0; shard < this.#owners.length; shard++) {
      if (this.ownerAt(shard) === member) ranges.push([shard, shard]);
    }
    return ranges;
  }

  shares(): number[] {
    const counts = new Array<number>(this.#members).fill(0);
    for (let shard = 0; shard < this.#owners.length; shard++) {
      const owner = this.ownerAt(shard);
      counts[owner] = (counts[owner] as number) + 1;
    }
    return counts.map((count) => count / this.#owners.length);
  }

  #hashOf(shard: number): number {
    return this.#hashes[shard] as number;
  }
}
