import type { Member } from './member.ts';
import { compareText, HASHES, type Placement } from './placement.ts';
import { allocate, cut, firstAtOrAfter, merge, type PointTable, refit, without } from './point-table.ts';
import type { Range } from './ranges.ts';

/** How an algorithm puts a member on the circle. */
export interface PointScheme {
  /** The default for a member of weight 1. */
  readonly vnodes: number;
  readonly pointsPerVnode: number;
  round(vnodes: number): number;
  /** The text that its points are made from. */
  label(member: Member): string;
  /** Of two members with the same point, the lower rank comes first. No two members share a rank. */
  rank(member: Member): string;
  make(label: string, vnodes: number): ArrayLike<number>;
}

/** Bounds the time and memory that one mistyped weight can take: ketama's default at weight 1,024. */
const MAX_VNODES = 262_144;

/** If at most one member in this many leaves, making its points again is quicker than searching every arc for them. */
const FEW = 256;

/** A member's number of vnodes: at least 1, and at most MAX_VNODES. */
export function vnodesOf(scheme: PointScheme, vnodes: number, weight: number): number {
  return Math.min(Math.max(scheme.round(vnodes * weight), 1), MAX_VNODES);
}

/** What decides one member's points. */
interface MemberPoints {
  readonly label: string;
  readonly vnodes: number;
  readonly rank: string;
  /** Stands for it in the tables, and stays the same from ring to ring so that they can be shared. */
  slot: number;
}

/** A circle of points: a hash belongs to the first point at or after it. */
export class Points implements Placement {
  readonly #scheme: PointScheme;
  readonly #entries: readonly MemberPoints[];
  readonly #memberOfSlot: number[];
  /** Equal parts of the circle, a power of two in number. */
  readonly #arcs: readonly PointTable[];

  constructor(scheme: PointScheme, members: readonly Member[], vnodes = scheme.vnodes, previous?: Placement) {
    const old = previous instanceof Points && previous.#scheme === scheme ? previous : undefined;
    const gone = new Map((old ? old.#entries : []).map((entry) => [entry.rank, entry]));
    const rankOfSlot: string[] = [];
    const added: MemberPoints[] = [];
    this.#scheme = scheme;
    this.#entries = members.map((member) => {
      const count = vnodesOf(scheme, vnodes, member.weight);
      const entry = { label: scheme.label(member), vnodes: count, rank: scheme.rank(member), slot: -1 };
      const known = gone.get(entry.rank);
      if (known?.label !== entry.label || known.vnodes !== count) {
        added.push(entry);
        return entry;
      }
      gone.delete(known.rank);
      rankOfSlot[known.slot] = known.rank;
      return known;
    });

    let free = 0;
    for (const entry of added) {
      while (rankOfSlot[free] !== undefined) free++;
      entry.slot = free;
      rankOfSlot[free] = entry.rank;
    }
    this.#memberOfSlot = new Array(rankOfSlot.length).fill(0);
    this.#entries.forEach((entry, member) => {
      this.#memberOfSlot[entry.slot] = member;
    });

    const kept = old ? old.#arcsWithout([...gone.values()]) : [];
    const allVnodes = this.#entries.reduce((sum, entry) => sum + entry.vnodes, 0);
    const arcs = refit(kept, allVnodes);
    const fresh = cut(buildTable(scheme, added), arcs.length);
    this.#arcs = arcs.map((arc, i) => merge(arc, fresh[i] as PointTable, rankOfSlot));
  }

  ownerAt(hash: number): number {
    let index = this.#arcOf(hash);
    const { hashes, slots } = this.#arcs[index] as PointTable;
    const at = firstAtOrAfter(hashes, hash);
    if (at < slots.length) return this.#memberOf(slots[at]);
    do index = (index + 1) % this.#arcs.length;
    while (this.#slotsOf(index).length === 0);
    return this.#memberOf(this.#slotsOf(index)[0]);
  }

  endOfRun(hash: number): number {
    const index = this.#arcOf(hash);
    const { hashes } = this.#arcs[index] as PointTable;
    return hashes[firstAtOrAfter(hashes, hash)] ?? (index + 1) * (HASHES / this.#arcs.length) - 1;
  }

  orderAt(hash: number, n: number): number[] {
    const found = new Set<number>();
    let index = this.#arcOf(hash);
    let at = firstAtOrAfter((this.#arcs[index] as PointTable).hashes, hash);
    for (; found.size < n; index = (index + 1) % this.#arcs.length, at = 0) {
      const slots = this.#slotsOf(index);
      for (; at < slots.length && found.size < n; at++) found.add(this.#memberOf(slots[at]));
    }
    return [...found];
  }

  rangesOf(member: number): Range[] {
    const { slot } = this.#entries[member] as MemberPoints;
    const ranges: Range[] = [];
    let before = -1;
    for (const { hashes, slots } of this.#arcs) {
      for (let at = slots.indexOf(slot); at >= 0; at = slots.indexOf(slot, at + 1)) {
        const first = (at === 0 ? before : (hashes[at - 1] as number)) + 1;
        if (first <= (hashes[at] as number)) ranges.push([first, hashes[at] as number]);
      }
      if (hashes.length > 0) before = hashes[hashes.length - 1] as number;
    }
    if (this.ownerAt(0) === member && before + 1 < HASHES) ranges.push([before + 1, HASHES - 1]);
    return ranges;
  }

  shares(): number[] {
    const counts = new Float64Array(this.#entries.length);
    let before = -1;
    for (const { hashes, slots } of this.#arcs) {
      for (let at = 0; at < hashes.length; at++) {
        const member = this.#memberOf(slots[at]);
        counts[member] = (counts[member] as number) + (hashes[at] as number) - before;
        before = hashes[at] as number;
      }
    }
    const first = this.ownerAt(0);
    counts[first] = (counts[first] as number) + HASHES - 1 - before;
    return Array.from(counts, (count) => count / HASHES);
  }

  #arcsWithout(gone: readonly MemberPoints[]): readonly PointTable[] {
    if (gone.length === 0) return this.#arcs;
    const isGone = new Uint8Array(this.#memberOfSlot.length);
    for (const { slot } of gone) isGone[slot] = 1;
    if (gone.length * FEW > this.#entries.length) return this.#arcs.map((arc) => without(arc, isGone));
    const arcs = [...this.#arcs];
    const hashes = gone.flatMap(({ label, vnodes }) => Array.from(this.#scheme.make(label, vnodes)));
    for (const index of new Set(hashes.map((hash) => this.#arcOf(hash >>> 0)))) {
      arcs[index] = without(arcs[index] as PointTable, isGone);
    }
    return arcs;
  }

  #arcOf(hash: number): number {
    return Math.floor((hash * this.#arcs.length) / 2 ** 32);
  }

  #slotsOf(arc: number): Uint16Array {
    return (this.#arcs[arc] as PointTable).slots;
  }

  #memberOf(slot: number | undefined): number {
    return this.#memberOfSlot[slot as number] as number;
  }
}

function buildTable(scheme: PointScheme, entries: readonly MemberPoints[]): PointTable {
  const ranked = entries.toSorted((a, b) => compareText(a.rank, b.rank));
  const lists = ranked.map((entry) => new Uint32Array(scheme.make(entry.label, entry.vnodes)));
  // Hash and rank fit in one double, which sorts natively.
  const packed = new Float64Array(lists.reduce((sum, list) => sum + list.length, 0));
  let filled = 0;
  lists.forEach((list, order) => {
    for (let i = 0; i < list.length; i++) packed[filled++] = (list[i] as number) * 65_536 + order;
  });
  packed.sort();

  const table = allocate(packed.length);
  for (let at = 0; at < packed.length; at++) {
    const hash = Math.floor((packed[at] as number) / 65_536);
    table.hashes[at] = hash;
    table.slots[at] = (ranked[(packed[at] as number) - hash * 65_536] as MemberPoints).slot;
  }
  return table;
}
