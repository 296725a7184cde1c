import type { Config } from '../config/types.ts';
import { owningMembers } from '../membership/owning.ts';
import type { MemberRecord } from '../membership/source.ts';
import { Ring } from '../ring/ring.ts';
import { checkSize } from '../ring/size.ts';

/** Throws a SetupError, before it builds any, if they would be too large. */
export function buildRings(
  config: Config,
  records: readonly MemberRecord[],
  previous?: ReadonlyMap<string, Ring>,
): Map<string, Ring> {
  const planned = Object.entries(config.rings).map(([name, { algorithm, vnodes, shards, select, ownership }]) => ({
    name,
    spec: { algorithm, vnodes, shards, select },
    members: owningMembers(records, ownership).map(({ status: _, ...member }) => member),
  }));
  checkSize(planned);
  return new Map(planned.map(({ name, spec, members }) => [name, Ring.build(spec, members, previous?.get(name))]));
}
