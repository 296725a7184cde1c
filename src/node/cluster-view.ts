import { isDeepStrictEqual } from 'node:util';
import type { Emitter } from '../common/emitter.ts';
import type { Config } from '../config/types.ts';
import { type MemberRecord, owningMembers } from '../membership/source.ts';
import { Ring } from '../ring/ring.ts';
import { checkSize } from '../ring/size-limits.ts';
import type { ClusterEvents } from '../telemetry/cluster-events.ts';
import type { ClusterView } from './plane-handles.ts';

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

/** Tells listeners how one view differs from the last. */
export function emitViewChanges(events: Emitter<ClusterEvents>, view: ClusterView, last?: ClusterView): void {
  const before = new Map(last?.records.map((record) => [record.name, record]));
  const members = view.records;
  const added = members.filter(({ name }) => !before.has(name));
  const updated = members.filter(
    (record) => before.has(record.name) && !isDeepStrictEqual(before.get(record.name), record),
  );
  for (const { name } of members) before.delete(name);
  const removed = [...before.values()];
  if (last === undefined || added.length + updated.length + removed.length > 0) {
    events.emit('membersChanged', { members, added, updated, removed });
  }
  for (const [name, ring] of view.rings) {
    if (ring.checksum === last?.rings.get(name)?.checksum) continue;
    events.emit('ringChanged', { ring: name, checksum: ring.checksum, members: ring.members.length });
  }
}
