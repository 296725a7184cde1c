import type { Config } from '../config/types.ts';
import { owningMembers } from '../membership/owning.ts';
import type { MemberRecord } from '../membership/source.ts';
import { Ring } from '../ring/ring.ts';

export function buildRings(
  config: Config,
  records: readonly MemberRecord[],
  previous?: ReadonlyMap<string, Ring>,
): Map<string, Ring> {
  const rings = new Map<string, Ring>();
  for (const [name, { algorithm, vnodes, shards, select, ownership }] of Object.entries(config.rings)) {
    const members = owningMembers(records, ownership).map(({ status: _, ...member }) => member);
    rings.set(name, Ring.build({ algorithm, vnodes, shards, select }, members, previous?.get(name)));
  }
  return rings;
}
