import { isSameMember, type Member } from './member.ts';
import { RangeSet } from './ranges.ts';
import type { Ring } from './ring.ts';

/** To a gateway, a name at a new address is another service. */
export function isSameService(a: Member, b: Member | undefined): boolean {
  return a.name === b?.name && a.address === b.address;
}

/** The positions that go to another service. Undefined where the two rings' positions cannot be compared. */
export function movedRanges(before: Ring, after: Ring): RangeSet | undefined {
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
