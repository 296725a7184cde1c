import type { Range } from './ranges.ts';

/** How many 32-bit hashes there are. */
export const HASHES = 2 ** 32;

/** Gives positions to members, of which it has at least one. A member is its index in the list, sorted by name. */
export interface Placement {
  ownerAt(position: number): number;
  /** The first `n` distinct members in ring order, for `n` from 1 to the number of members. */
  orderAt(position: number, n: number): number[];
  /** Absent where a member's positions are scattered one by one. */
  rangesOf?(member: number): Range[];
  /** A position up to which those from this one on have one owner. Absent where each must be looked up. */
  endOfRun?(position: number): number;
  /** Each member's part of the positions, from 0 to 1. */
  shares(): number[];
}

/** By UTF-16 code unit, so that the order is the same in every locale. */
export function compareText(a: string, b: string): number {
  return a < b ? -1 : a > b ? 1 : 0;
}
