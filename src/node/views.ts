import { isDeepStrictEqual } from 'node:util';
import type { Emitter } from '../emitter.ts';
import type { ClusterEvents } from '../telemetry/cluster-events.ts';
import type { ClusterView } from './plane.ts';

/** Tells listeners how one view differs from the last. */
export function announceView(events: Emitter<ClusterEvents>, view: ClusterView, last: ClusterView | undefined): void {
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
