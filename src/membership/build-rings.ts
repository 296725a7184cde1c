import { onceForEach } from '../common/once-for-each.ts';
import { type EncodedLingering, Lingering } from '../ring/lingering.ts';
import type { Member } from '../ring/member.ts';
import { Ring, type RingSpec } from '../ring/ring.ts';
import { checkSize } from '../ring/size-limits.ts';
import { type MemberRecord, owningMembers } from './source.ts';

/** With the member list, all that decides a ring. */
export interface RingSettings extends RingSpec {
  readonly ownership: 'exclusive' | 'pinned' | 'preferred';
}

/** By the ring's name. */
export type RingSettingsByName = Readonly<Record<string, RingSettings>>;

/** Leaves out what has no bearing on who owns a key, and what is not set, so that two can be compared. */
export function ringSettingsOf(rings: RingSettingsByName): RingSettingsByName {
  const only = ({ algorithm, ownership, vnodes, shards, select }: RingSettings): RingSettings => ({
    algorithm,
    ownership,
    ...(vnodes !== undefined && { vnodes }),
    ...(shards !== undefined && { shards }),
    ...(select !== undefined && { select }),
  });
  return Object.fromEntries(Object.entries(rings).map(([name, ring]) => [name, only(ring)]));
}

/** A record that stays gives the same object in every ring, so that comparing two rings passes over it. */
const memberOf = onceForEach(({ status: _, ...member }: MemberRecord): Member => member);

/** The rings with what `encodeLingering` has found on them. */
export function withLingering(
  rings: ReadonlyMap<string, Ring>,
  lingering: Readonly<Record<string, EncodedLingering>> = {},
): Map<string, Ring> {
  const byName = new Map(Object.entries(lingering));
  return new Map([...rings].map(([name, ring]) => [name, ring.withLingering(Lingering.decode(byName.get(name)))]));
}

/** Throws a SetupError, before it builds any, if they would be too large. `previous` only saves work. */
export function buildRings(
  rings: RingSettingsByName,
  records: readonly MemberRecord[],
  previous?: ReadonlyMap<string, Ring>,
): Map<string, Ring> {
  const planned = Object.entries(rings).map(([name, { algorithm, vnodes, shards, select, ownership }]) => ({
    name,
    spec: { algorithm, vnodes, shards, select },
    members: owningMembers(records, ownership).map(memberOf),
  }));
  checkSize(planned);
  return new Map(planned.map(({ name, spec, members }) => [name, Ring.build(spec, members, previous?.get(name))]));
}
