import type { Key } from '../../ring/key.ts';
import { isSameService, type Member } from '../../ring/member.ts';
import type { RangeSet } from '../../ring/ranges.ts';
import type { Ring } from '../../ring/ring.ts';
import { type EncodedEpochs, EpochTable } from './epoch-table.ts';

interface Grant {
  ranges: RangeSet;
  readonly epoch: number | undefined;
}

/** Whether a key that went from `a` to `b` has stayed where it was. */
export type SameOwner = (a: Member, b: Member | undefined) => boolean;

/** A member knows its keys by its name alone. */
export function sameOwnerFor(role: 'member' | 'gateway'): SameOwner {
  return role === 'member' ? (a, b) => a.name === b?.name : isSameService;
}

interface GenerationGrants {
  readonly number: number;
  readonly ring: Ring;
  readonly grants: Grant[];
  /** On a coordinated gateway, whose grants have no epoch of their own. */
  epochs: { readonly base: number; readonly table: EpochTable } | undefined;
}

/** Past this many unsettled changes the oldest is dropped, and the keys it granted wait for the newest. */
const MAX_GENERATIONS = 32;

/**
 * Which keys a gate may admit: those that some generation granted, and that have had the same owner ever since. A new
 * ring starts with no grants, so the earlier generations are what keeps unmoved keys from being held.
 */
export class GrantTable {
  /** Newest first. */
  readonly #generations: GenerationGrants[] = [];
  readonly #sameOwner: SameOwner;

  constructor(sameOwner: SameOwner) {
    this.#sameOwner = sameOwner;
  }

  addGeneration(ring: Ring, generation: number): void {
    this.#generations.unshift({ number: generation, ring, grants: [], epochs: undefined });
    if (this.#generations.length > MAX_GENERATIONS) this.#generations.pop();
  }

  ringOf(generation: number): Ring | undefined {
    return this.#at(generation)?.ring;
  }

  /** The key's epoch, if it has one, or false if it is not granted. `position` and `owner` are on the newest ring. */
  find(key: Key | undefined, position: number, owner: Member): number | undefined | false {
    const newest = this.#generations[0]?.ring;
    for (const { ring, grants, epochs } of this.#generations) {
      let at = position;
      if (ring !== newest) {
        if (ring.space !== newest?.space) {
          if (key === undefined) return false;
          at = ring.position(key);
        }
        if (!this.#sameOwner(owner, ring.ownerAt(at))) return false;
      }
      for (const { ranges, epoch } of grants) {
        if (ranges.has(at)) return epochs === undefined ? epoch : epochs.base + epochs.table.versionAt(at);
      }
    }
    return false;
  }

  setEpochs(generation: number, { base, table }: EncodedEpochs): void {
    const grants = this.#at(generation);
    if (grants) grants.epochs = { base, table: EpochTable.decode(table) };
  }

  grant(generation: number, ranges: RangeSet, epoch: number | undefined): void {
    const grants = this.#at(generation)?.grants;
    const grant = grants?.find((other) => other.epoch === epoch);
    if (grant) grant.ranges = grant.ranges.union(ranges);
    else grants?.push({ ranges, epoch });
  }

  settle(generation: number): void {
    while ((this.#generations.at(-1)?.number ?? generation) < generation) this.#generations.pop();
  }

  revoke(generation: number, ranges: RangeSet | undefined): void {
    this.settle(generation);
    const grants = this.#at(generation)?.grants ?? [];
    if (ranges === undefined) grants.length = 0;
    else for (const grant of grants) grant.ranges = grant.ranges.subtract(ranges);
  }

  #at(generation: number): GenerationGrants | undefined {
    return this.#generations.find(({ number }) => number === generation);
  }
}
