import { md5Words } from './hash/md5.ts';
import { toKey } from './key.ts';
import type { Member } from './member.ts';
import type { Placement } from './placement.ts';

/** Past this many added members, comparing all members is about as quick. */
const MAX_ADDED_MEMBERS = 32;

/**
 * Weighted highest random weight, as a race: at each position every member draws an exponential time with its weight
 * as the rate, and the earliest wins. A member so wins in proportion to its weight.
 */
export class Rendezvous implements Placement {
  readonly #members: readonly Member[];
  /** Two words a member: with one, two of 1,000 names would share every draw in one cluster of 10,000. */
  readonly #seeds: Int32Array;
  readonly #inverseWeights: Float64Array;

  constructor(members: readonly Member[]) {
    this.#members = members;
    this.#seeds = new Int32Array(2 * members.length);
    this.#inverseWeights = new Float64Array(members.length);
    members.forEach((member, i) => {
      const words = md5Words(toKey(member.name));
      this.#seeds[2 * i] = words[0] as number;
      this.#seeds[2 * i + 1] = words[1] as number;
      this.#inverseWeights[i] = 1 / member.weight;
    });
  }

  ownerAt(hash: number): number {
    const seeds = this.#seeds;
    const inverseWeights = this.#inverseWeights;
    const bits = hash | 0;
    let owner = 0;
    let earliest = Number.POSITIVE_INFINITY;
    for (let i = 0; i < inverseWeights.length; i++) {
      const u = draw(bits, seeds[2 * i] as number, seeds[2 * i + 1] as number);
      const inverse = inverseWeights[i] as number;
      // -ln(1 - u) is at least u, which rules out nearly every member without a logarithm.
      if (u * inverse >= earliest) continue;
      const time = -Math.log1p(-u) * inverse;
      if (time < earliest) {
        earliest = time;
        owner = i;
      }
    }
    return owner;
  }

  orderAt(hash: number, n: number): number[] {
    const order: number[] = [];
    const times: number[] = [];
    for (let i = 0; i < this.#inverseWeights.length; i++) {
      const time = this.#timeOf(i, hash);
      if (order.length === n && time >= (times[n - 1] as number)) continue;
      let at = Math.min(order.length, n - 1);
      for (; at > 0 && time < (times[at - 1] as number); at--) {
        order[at] = order[at - 1] as number;
        times[at] = times[at - 1] as number;
      }
      order[at] = i;
      times[at] = time;
    }
    return order;
  }

  /** The expected shares: counting would take 2³² lookups. */
  shares(): number[] {
    const weights = Array.from(this.#inverseWeights, (inverse) => 1 / inverse);
    const total = weights.reduce((sum, weight) => sum + weight);
    return weights.map((weight) => weight / total);
  }

  /** Makes a quicker `ownerAt` from the owner in `previous`: one that stayed need only beat the added members. */
  incrementalOwnerAt(previous: Rendezvous): (hash: number, previousOwner: number) => number {
    const added = new Map(this.#members.map(({ name }, index) => [name, index]));
    const stayed = previous.#members.map(({ name, weight }) => {
      const index = added.get(name);
      if (index === undefined || this.#members[index]?.weight !== weight) return undefined;
      added.delete(name);
      return index;
    });
    const addedIndexes = [...added.values()];
    return (hash, previousOwner) => {
      let owner = stayed[previousOwner];
      if (owner === undefined || addedIndexes.length > MAX_ADDED_MEMBERS) return this.ownerAt(hash);
      for (const other of addedIndexes) {
        const lead: number = this.#timeOf(owner, hash) - this.#timeOf(other, hash);
        if (lead > 0 || (lead === 0 && other < owner)) owner = other;
      }
      return owner;
    };
  }

  /** Of equal times the lower name wins. */
  #timeOf(member: number, hash: number): number {
    const u = draw(hash | 0, this.#seeds[2 * member] as number, this.#seeds[2 * member + 1] as number);
    return -Math.log1p(-u) * (this.#inverseWeights[member] as number);
  }
}

/** Uniform in (0, 1). */
function draw(hash: number, first: number, second: number): number {
  let x = Math.imul(hash ^ first, 0x9e3779b1);
  x = Math.imul((x ^ (x >>> 16)) + second, 0x85ebca6b);
  x = Math.imul(x ^ (x >>> 13), 0xc2b2ae35);
  return ((x >>> 0) + 0.5) * 2 ** -32;
}
