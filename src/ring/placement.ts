import type { Member } from './member.ts';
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
  /** Each member's part of the positions, from 0 to 1. */
  shares(): number[];
}

/** Owners are kept in 16 bits. */
export const MAX_MEMBERS = 65_535;

export function compareText(a: string, b: string): number {
  return a < b ? -1 : a > b ? 1 : 0;
}

export function byName(a: Member, b: Member): number {
  return compareText(a.name, b.name);
}
