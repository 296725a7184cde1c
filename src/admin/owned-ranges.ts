import { positionsOf } from '../ownership/handoff/controller.ts';
import type { Holding } from '../ownership/handoff/reconciler.ts';
import { RangeSet } from '../ring/ranges.ts';
import type { Ring } from '../ring/ring.ts';
import type { NodeState } from './node-state.ts';

/** What the ring alone gives this node. */
export function ownRanges({ name }: NodeState, ring: Ring | undefined): RangeSet {
  return (name === undefined ? undefined : ring?.rangesOf(name)) ?? RangeSet.EMPTY;
}

/** Whether the ring's keys move only by handoff. */
export function isExclusive({ config }: NodeState, ring: string): boolean {
  return config.rings[ring]?.ownership === 'exclusive';
}

/** What this node holds on each ring. */
export function holdingsOf(state: NodeState): (Holding & { ownership: string | undefined; checksum: string })[] {
  const holdings = state.holdings();
  return [...state.rings()].map(([name, ring]) => {
    const details = { ownership: state.config.rings[name]?.ownership, checksum: ring.checksum };
    const holding = holdings.get(name);
    if (holding !== undefined) return { ...holding, ...details };
    const sharded = ring.spec.shards !== undefined;
    const none = positionsOf(RangeSet.EMPTY, sharded);
    // On an exclusive ring nothing is held before its handoff, whatever the ring says.
    const held = isExclusive(state, name) ? none : positionsOf(ownRanges(state, ring), sharded);
    return { ring: name, settled: true, held, acquiring: none, releasing: none, ...details };
  });
}

/** The name of each shard's owner, on a ring with shards. */
export function shardOwners(ring: Ring | undefined): (string | null)[] | undefined {
  if (ring?.spec.shards === undefined) return undefined;
  return Array.from({ length: ring.size }, (_, shard) => ring.ownerAt(shard)?.name ?? null);
}
