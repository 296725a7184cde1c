import { HASHES } from './placement.ts';

/** Points in order of hash, then rank. A slot stands for the point's member. Never changed once it is filled. */
export interface PointTable {
  readonly hashes: Uint32Array;
  readonly slots: Uint16Array;
}

/** A join then copies a fifth of the arcs at 1,000 ketama members, and shares the rest with the ring before. */
const VNODES_PER_ARC = 64;

/** One buffer for both: a join makes hundreds of tables, and the collector pays for each buffer. */
export function allocate(points: number): PointTable {
  const buffer = new ArrayBuffer(6 * points);
  return { hashes: new Uint32Array(buffer, 0, points), slots: new Uint16Array(buffer, 4 * points, points) };
}

/** A binary search. Gives the length if every hash is lower. */
export function firstAtOrAfter(hashes: Uint32Array, hash: number): number {
  let low = 0;
  let high = hashes.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((hashes[middle] as number) < hash) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** Cuts a table into `count` equal arcs of the circle, as views. */
export function cut({ hashes, slots }: PointTable, count: number): PointTable[] {
  const empty = allocate(0);
  let end = 0;
  return Array.from({ length: count }, (_, arc) => {
    const start = end;
    end = firstAtOrAfter(hashes, (arc + 1) * (HASHES / count));
    return start === end ? empty : { hashes: hashes.subarray(start, end), slots: slots.subarray(start, end) };
  });
}

/** The same points in a number of arcs that suits a circle of `vnodes`. Cuts anew only when four times off. */
export function refit(arcs: readonly PointTable[], vnodes: number): readonly PointTable[] {
  const count = 2 ** Math.max(Math.ceil(Math.log2(vnodes / VNODES_PER_ARC)), 0);
  if (count < arcs.length * 4 && arcs.length < count * 4) return arcs;
  const whole = allocate(arcs.reduce((sum, arc) => sum + arc.hashes.length, 0));
  let filled = 0;
  for (const { hashes, slots } of arcs) {
    whole.hashes.set(hashes, filled);
    whole.slots.set(slots, filled);
    filled += hashes.length;
  }
  return cut(whole, count);
}

/** Drops the points whose slot is marked in `isGone`. */
export function without(table: PointTable, isGone: Uint8Array): PointTable {
  const { hashes, slots } = table;
  let dropped = 0;
  for (let at = 0; at < slots.length; at++) dropped += isGone[slots[at] as number] as number;
  if (dropped === 0) return table;
  const kept = allocate(slots.length - dropped);
  for (let at = 0, filled = 0; at < slots.length; at++) {
    if (isGone[slots[at] as number] === 1) continue;
    kept.hashes[filled] = hashes[at] as number;
    kept.slots[filled++] = slots[at] as number;
  }
  return kept;
}

/** Of two equal hashes, the lower rank comes first. Shares a table if the other is empty. */
export function merge(a: PointTable, b: PointTable, rankOfSlot: readonly string[]): PointTable {
  if (b.hashes.length === 0) return a;
  if (a.hashes.length === 0) return b;
  const { hashes, slots } = allocate(a.hashes.length + b.hashes.length);
  let i = 0;
  for (let j = 0; j < b.hashes.length; j++) {
    const hash = b.hashes[j] as number;
    const slot = b.slots[j] as number;
    for (; i < a.hashes.length; i++) {
      const other = a.hashes[i] as number;
      if (other > hash) break;
      if (other === hash && (rankOfSlot[a.slots[i] as number] as string) > (rankOfSlot[slot] as string)) break;
      hashes[i + j] = other;
      slots[i + j] = a.slots[i] as number;
    }
    hashes[i + j] = hash;
    slots[i + j] = slot;
  }
  for (; i < a.hashes.length; i++) {
    hashes[i + b.hashes.length] = a.hashes[i] as number;
    slots[i + b.hashes.length] = a.slots[i] as number;
  }
  return { hashes, slots };
}
