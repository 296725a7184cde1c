import type { RingSettingsByName } from '../membership/build-rings.ts';
import type { MemberRecord } from '../membership/source.ts';
import type { CoordinatedMove } from '../ownership/handoff/controller.ts';
import { RangeSet } from '../ring/ranges.ts';
import type { Ring } from '../ring/ring.ts';
import { handoffRecordsOf } from './assignment.ts';
import type { HeldAssignment } from './assignment-follower.ts';
import type { RangesByRing } from './move.ts';

/** An assignment in the form that a gateway's data planes and controllers take. */
export interface AssignedView {
  readonly records: readonly MemberRecord[];
  readonly handoffRecords: readonly MemberRecord[];
  readonly settings: RingSettingsByName;
  readonly rings: ReadonlyMap<string, Ring>;
  /** For each exclusive ring. */
  readonly moves: ReadonlyMap<string, CoordinatedMove>;
}

/** `isRejoining`: the gateway has been off the list since its last view. */
export function assignedViewOf(
  { assignment, built }: HeldAssignment,
  closed: RangesByRing,
  isRejoining: boolean,
): AssignedView {
  const moveOn = (ring: string): CoordinatedMove => ({
    closed: closed.get(ring) ?? RangeSet.EMPTY,
    epochs: { base: assignment.epochBase, table: `${assignment.epochs[ring]}` },
    hasHooks: assignment.previous !== undefined,
    isRejoining,
  });
  return {
    records: assignment.members,
    handoffRecords: handoffRecordsOf(assignment),
    settings: assignment.rings,
    rings: built.rings,
    moves: new Map([...built.epochs.keys()].map((ring) => [ring, moveOn(ring)])),
  };
}
