import type { Key } from './key.ts';
import { compareText } from './placement.ts';
import type { Ring } from './ring.ts';
import { countPoints } from './size-limits.ts';

interface Flow {
  /** Undefined where that ring has no members. */
  readonly from: string | undefined;
  readonly to: string | undefined;
  readonly share: number;
  /** In the unit of `MovePlan.total`. */
  readonly count: number;
}

/** What a change does to the keys. A share is a part of all keys, from 0 to 1. */
export interface MovePlan {
  /** `exact` counts every position, `keys` the keys given, and `sample` a fixed set of made-up keys. */
  readonly method: 'exact' | 'keys' | 'sample';
  /** How many positions or keys were counted. */
  readonly total: number;
  /** The share whose owner has another name afterwards. */
  readonly moved: number;
  readonly movedCount: number;
  /** Largest first. */
  readonly flows: readonly Flow[];
  /** Every member's share, in order of name. */
  readonly before: ReadonlyMap<string, number>;
  readonly after: ReadonlyMap<string, number>;
}

/** The standard error of a share is then at most 0.12 percentage points. */
const SAMPLE_SIZE = 200_000;
/** Past this, going through every range takes minutes and gigabytes. */
const MAX_POINTS_COUNTED = 2 ** 22;

type OwnerName = string | undefined;
/** How much each old owner hands to each new one, itself included. */
type MoveCounts = Map<OwnerName, Map<OwnerName, number>>;

/** Counts the `keys` given; else every position where that is feasible, and a sample where it is not. */
export function planMove(before: Ring, after: Ring, keys?: Iterable<Key>): MovePlan {
  const moves: MoveCounts = new Map();
  const exact = keys === undefined && before.space === after.space && isCountable(before) && isCountable(after);
  if (exact) countPositions(moves, before, after);
  else for (const key of keys ?? sampleKeys()) add(moves, before.lookup(key)?.name, after.lookup(key)?.name, 1);

  const pairs = [...moves].flatMap(([from, row]) => [...row].map(([to, count]) => ({ from, to, count })));
  const total = sum(pairs);
  const shareOf = (count: number) => (total === 0 ? 0 : count / total);
  const sharesOf = (ring: Ring, side: 'from' | 'to') => {
    const counts = new Map<OwnerName, number>();
    for (const pair of pairs) counts.set(pair[side], (counts.get(pair[side]) ?? 0) + pair.count);
    return new Map(ring.members.map(({ name }) => [name, shareOf(counts.get(name) ?? 0)]));
  };
  const flows = pairs
    .filter(({ from, to }) => from !== to)
    .map((pair) => ({ ...pair, share: shareOf(pair.count) }))
    .sort(
      (a, b) => b.count - a.count || compareText(a.from ?? '', b.from ?? '') || compareText(a.to ?? '', b.to ?? ''),
    );
  return {
    method: exact ? 'exact' : keys ? 'keys' : 'sample',
    total,
    moved: shareOf(sum(flows)),
    movedCount: sum(flows),
    flows,
    before: sharesOf(before, 'from'),
    after: sharesOf(after, 'to'),
  };
}

function isCountable(ring: Ring): boolean {
  if (ring.spec.shards === undefined && countPoints(ring.spec, ring.members) > MAX_POINTS_COUNTED) return false;
  return ring.rangesOf(ring.members[0]?.name ?? '') !== undefined;
}

/** Between two neighbouring ends of ranges, neither ring changes owner. */
function countPositions(moves: MoveCounts, before: Ring, after: Ring): void {
  const ends = [before.size - 1];
  for (const ring of [before, after]) {
    for (const { name } of ring.members) for (const [, last] of ring.rangesOf(name)?.pairs ?? []) ends.push(last);
  }
  let counted = -1;
  for (const last of new Uint32Array(ends).sort()) {
    if (last > counted) add(moves, before.ownerAt(last)?.name, after.ownerAt(last)?.name, last - counted);
    counted = last;
  }
}

/** A Weyl sequence, so the keys are distinct and the same on every run. */
function* sampleKeys(): Iterable<Key> {
  for (let i = 0; i < SAMPLE_SIZE; i++) yield `${(Math.imul(i, 0x9e3779b1) >>> 0).toString(36)}-${i}` as Key;
}

function add(moves: MoveCounts, from: OwnerName, to: OwnerName, count: number): void {
  const row = moves.get(from) ?? new Map<OwnerName, number>();
  moves.set(from, row.set(to, (row.get(to) ?? 0) + count));
}

function sum(items: readonly { count: number }[]): number {
  return items.reduce((total, item) => total + item.count, 0);
}
