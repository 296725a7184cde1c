import type { Key } from './key.ts';
import type { Placement } from './placement.ts';
import type { Range } from './ranges.ts';

/** Shard `s` belongs to the member that would own the key `s`, written in decimal, on the ring without shards. */
export class Shards implements Placement {
  readonly #inner: Placement;
  readonly #hash: (key: Key) => number;
  readonly #members: number;
  /** One more than each shard's owner, or 0 until it is first asked for, so that building a ring costs nothing here. */
  readonly #owners: Uint16Array;

  constructor(inner: Placement, hash: (key: Key) => number, shards: number, members: number) {
    this.#inner = inner;
    this.#hash = hash;
    this.#members = members;
    this.#owners = new Uint16Array(shards);
  }

  ownerAt(shard: number): number {
    this.#owners[shard] ||= this.#inner.ownerAt(this.#hashOf(shard)) + 1;
    return (this.#owners[shard] as number) - 1;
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
    return this.#hash(String(shard) as Key);
  }
}
