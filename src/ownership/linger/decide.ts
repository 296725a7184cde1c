// Which positions linger on the next ring. Nothing here has any effect.
import type { Lingering } from '../../ring/lingering.ts';
import type { Member } from '../../ring/member.ts';
import type { Ring } from '../../ring/ring.ts';
import type { PositionsInUse } from '../gate/commands.ts';

/** All that decides it. */
export interface LingerInputs {
  /** The ring in force, with what lingers on it. */
  readonly current: Ring;
  /** Whether that member may keep the position, which the next ring would otherwise give to another. */
  mayKeep(member: Member, position: number): boolean;
  /** Undefined without a survey. */
  readonly inUse: PositionsInUse | undefined;
  /** A position that lingers stays even if the survey has not found it in use. */
  readonly keepsIdle: boolean;
  /** In ms since 1970. */
  readonly now: number;
  readonly max: number;
  /** How many more positions may linger than do now. */
  readonly room: number;
}

/** `crowdedOut` counts the positions that are in use, and move for lack of room. */
export function decideLingering(inputs: LingerInputs): { readonly lingering: Lingering; readonly crowdedOut: number } {
  const { current, mayKeep, inUse, keepsIdle, now, max } = inputs;
  // Those with something open come first, in case there is no room for all.
  const used = new Set(inUse && [...inUse.open, ...inUse.recent]);
  const kept = current.lingering.filter(
    (position, { member, since }) =>
      now < since + max && mayKeep(member, position) && (keepsIdle || used.has(position)),
  );
  const room = inputs.room + current.lingering.size - kept.size;
  const added = new Map<Member, number[]>();
  let wanted = 0;
  for (const position of used) {
    const member = current.ownerAt(position);
    if (member === undefined || current.lingering.groupAt(position) || !mayKeep(member, position)) continue;
    if (++wanted <= room && !added.get(member)?.push(position)) added.set(member, [position]);
  }
  const groups = [...added].map(([member, positions]) => ({
    member,
    since: Math.floor(now),
    positions: positions.sort((a, b) => a - b),
  }));
  return { lingering: kept.concat(groups), crowdedOut: Math.max(wanted - room, 0) };
}
