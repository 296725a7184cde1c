import type { Member } from './member.ts';
import { compareText, HASHES, type Placement } from './placement.ts';
import type { Range } from './ranges.ts';

/** How an algorithm puts a member on the circle. */
export interface PointScheme {
  /** The default for a member of weight 1. */
  readonly vnodes: number;
  round(vnodes: number): number;
  /** The text that its points are made from. */
  label(member: Member): string;
  /** Of two members with the same point, the lower rank comes first. No two members share a rank. */
  rank(member: Member): string;
  make(label: string, vnodes: number): readonly number[];
}

/** Bounds the time and memory that one mistyped weight can take: ketama's default at weight 1,024. */
const MAX_VNODES = 262_144;

/** What decides one member's points. */
interface Source {
  readonly label: string;
  readonly vnodes: number;
  readonly rank: string;
  /** Stands for it in the table, and stays the same from ring to ring so that a join can copy the table in blocks. */
  slot: number;
}

/** Points in order of hash, then rank. */
interface Table {
  readonly hashes: Uint32Array;
  readonly slots: Uint16Array;
}

const NO_POINTS: Table = { hashes: new Uint32Array(0), slots: new Uint16Array(0) };

/** A circle of points: a hash belongs to the first point at or after it. */
export class Points implements Placement {
  readonly #scheme: PointScheme;
  readonly #sources: readonly Source[];
  readonly #memberOfSlot: number[];
  readonly #hashes: Uint32Array;
  readonly #slots: Uint16Array;

  constructor(scheme: PointScheme, members: readonly Member[], vnodes = scheme.vnodes, previous?: Placement) {
    const old = previous instanceof Points && previous.#scheme === scheme ? previous : undefined;
    const gone = new Map((old ? old.#sources : []).map((source) => [source.rank, source]));
    const rankOfSlot: string[] = [];
    const added: Source[] = [];
    this.#scheme = scheme;
    this.#sources = members.map((member) => {
      const count = Math.min(Math.max(scheme.round(vnodes * member.weight), 1), MAX_VNODES);
      const source = { label: scheme.label(member), vnodes: count, rank: scheme.rank(member), slot: -1 };
      const known = gone.get(source.rank);
      if (known?.label !== source.label || known.vnodes !== count) {
        added.push(source);
        return source;
      }
      gone.delete(known.rank);
      rankOfSlot[known.slot] = known.rank;
      return known;
    });

    let free = 0;
    for (const source of added) {
      while (rankOfSlot[free] !== undefined) free++;
      source.slot = free;
      rankOfSlot[free] = source.rank;
    }
    this.#memberOfSlot = new Array(rankOfSlot.length).fill(0);
    this.#sources.forEach((source, member) => {
      this.#memberOfSlot[source.slot] = member;
    });

    const before = old ? { hashes: old.#hashes, slots: old.#slots } : NO_POINTS;
    const table = merge(without(before, [...gone.values()]), tabulate(scheme, added), rankOfSlot);
    this.#hashes = table.hashes;
    this.#slots = table.slots;
  }

  ownerAt(hash: number): number {
    const at = firstAtOrAfter(this.#hashes, hash);
    return this.#memberAt(at === this.#hashes.length ? 0 : at);
  }

  orderAt(hash: number, n: number): number[] {
    const found = new Set<number>();
    const { length } = this.#hashes;
    for (let at = firstAtOrAfter(this.#hashes, hash); found.size < n; at++) found.add(this.#memberAt(at % length));
    return [...found];
  }

  rangesOf(member: number): Range[] {
    const hashes = this.#hashes;
    const { slot } = this.#sources[member] as Source;
    const ranges: Range[] = [];
    for (let at = this.#slots.indexOf(slot); at >= 0; at = this.#slots.indexOf(slot, at + 1)) {
      const first = at === 0 ? 0 : (hashes[at - 1] as number) + 1;
      if (first <= (hashes[at] as number)) ranges.push([first, hashes[at] as number]);
    }
    const wrap = (hashes.at(-1) as number) + 1;
    if (this.#slots[0] === slot && wrap < HASHES) ranges.push([wrap, HASHES - 1]);
    return ranges;
  }

  shares(): number[] {
    const hashes = this.#hashes;
    const counts = new Float64Array(this.#sources.length);
    let before = (hashes.at(-1) as number) - HASHES;
    for (let at = 0; at < hashes.length; at++) {
      const member = this.#memberAt(at);
      counts[member] = (counts[member] as number) + (hashes[at] as number) - before;
      before = hashes[at] as number;
    }
    return Array.from(counts, (count) => count / HASHES);
  }

  #memberAt(point: number): number {
    return this.#memberOfSlot[this.#slots[point] as number] as number;
  }
}

function firstAtOrAfter(hashes: Uint32Array, hash: number): number {
  let low = 0;
  let high = hashes.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((hashes[middle] as number) < hash) low = middle + 1;
    else high = middle;
  }
  return low;
}

function tabulate(scheme: PointScheme, sources: readonly Source[]): Table {
  const ranked = sources.toSorted((a, b) => compareText(a.rank, b.rank));
  const lists = ranked.map((source) => new Uint32Array(scheme.make(source.label, source.vnodes)));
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
    table.slots[at] = (ranked[(packed[at] as number) - hash * 65_536] as Source).slot;
  }
  return table;
}

function without(table: Table, gone: readonly Source[]): Table {
  if (gone.length === 0) return table;
  const { hashes, slots } = table;
  const isGone = new Uint8Array(65_536);
  for (const source of gone) isGone[source.slot] = 1;
  const kept = allocate(hashes.length);
  let filled = 0;
  for (let at = 0; at < slots.length; at++) {
    const slot = slots[at] as number;
    if (isGone[slot] === 1) continue;
    kept.hashes[filled] = hashes[at] as number;
    kept.slots[filled++] = slot;
  }
  return { hashes: kept.hashes.subarray(0, filled), slots: kept.slots.subarray(0, filled) };
}

function merge(a: Table, b: Table, rankOfSlot: readonly string[]): Table {
  const [small, large] = a.hashes.length < b.hashes.length ? [a, b] : [b, a];
  if (small.hashes.length === 0) return large;
  const merged = allocate(small.hashes.length + large.hashes.length);
  const rankAt = (table: Table, at: number) => rankOfSlot[table.slots[at] as number] as string;
  let copied = 0;
  const copyUpTo = (end: number, shift: number): void => {
    if (end === copied) return;
    merged.hashes.set(large.hashes.subarray(copied, end), copied + shift);
    merged.slots.set(large.slots.subarray(copied, end), copied + shift);
    copied = end;
  };
  for (let i = 0; i < small.hashes.length; i++) {
    const hash = small.hashes[i] as number;
    let at = firstAtOrAfter(large.hashes, hash);
    while (large.hashes[at] === hash && rankAt(large, at) < rankAt(small, i)) at++;
    copyUpTo(at, i);
    merged.hashes[at + i] = hash;
    merged.slots[at + i] = small.slots[i] as number;
  }
  copyUpTo(large.hashes.length, small.hashes.length);
  return merged;
}

function allocate(points: number): Table {
  return { hashes: new Uint32Array(points), slots: new Uint16Array(points) };
}
