import type { Emitter } from '../common/emitter.ts';
import type { Config } from '../config/types.ts';
import type { RingSettingsByName } from '../membership/build-rings.ts';
import { diffMembers, hasChanges } from '../membership/source.ts';
import type { ClusterEvents } from '../telemetry/cluster-events.ts';
import type { ClusterView } from './plane-handles.ts';

/**
 * A ring must have a gate on every gateway or on none. So the assigned `ownership` counts and not a gateway's own, and a
 * ring that is `running` stays for as long as it is assigned, with whatever is open on it.
 */
export function withAssignedRings(own: Config, running: Config, assigned: RingSettingsByName | undefined): Config {
  if (assigned === undefined) return own;
  const kept = Object.entries(running.rings).filter(([name]) => Object.hasOwn(assigned, name));
  const rings = [...kept, ...Object.entries(own.rings)].map(([name, ring]) => {
    return [name, { ...ring, ownership: assigned[name]?.ownership ?? ring.ownership }] as const;
  });
  return { ...own, rings: Object.fromEntries(rings) };
}

/** Tells listeners how one view differs from the last. */
export function emitViewChanges(events: Emitter<ClusterEvents>, view: ClusterView, last?: ClusterView): void {
  const change = diffMembers(last?.records ?? [], view.records);
  if (last === undefined || hasChanges(change)) events.emit('membersChanged', change);
  for (const [name, ring] of view.rings) {
    if (ring.checksum === last?.rings.get(name)?.checksum) continue;
    events.emit('ringChanged', { ring: name, checksum: ring.checksum, members: ring.members.length });
  }
}
