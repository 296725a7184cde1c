import { isSameMember, isSameService } from './member.ts';
import { RangeSet } from './ranges.ts';
import type { Ring } from './ring.ts';

/** The positions that go to another service. Undefined where the two rings' positions cannot be compared. */
export function movedRanges(before: Ring, after: Ring): RangeSet | undefined {
  const placed = movedByPlacement(before.placed, after.placed);
  const lingering = [...before.lingering.positions, ...after.lingering.positions];
  if (placed === undefined || lingering.length === 0) return placed;
  const moved = lingering.filter((position) => {
    const owner = before.ownerAt(position);
    return !(owner && isSameService(owner, after.ownerAt(position)));
  });
  return placed.subtract(RangeSet.ofEach(lingering)).union(RangeSet.ofEach(moved));
}

function movedByPlacement(before: Ring, after: Ring): RangeSet | undefined {
  if (before.checksum === after.checksum) return RangeSet.EMPTY;
  if (before.space !== after.space || !before.hasRanges || !after.hasRanges) return undefined;
  // With the same settings, keys move only to or from a member that has changed.
  const sameSettings = before.spec.algorithm === after.spec.algorithm && before.spec.vnodes === after.spec.vnodes;
  const leaving = (from: Ring, to: Ring) =>
    from.members
      .filter((member) => !(sameSettings && isSameMember(member, to.member(member.name))))
      .map((member) => {
        const kept = isSameService(member, to.member(member.name)) ? to.rangesOf(member.name) : undefined;
        return from.rangesOf(member.name)?.subtract(kept ?? RangeSet.EMPTY).pairs ?? [];
      });
  return RangeSet.of(RangeSet.EMPTY.pairs.concat(...leaving(before, after), ...leaving(after, before)));
}
