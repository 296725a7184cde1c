import type { Emitter } from '../common/emitter.ts';
import type { Config } from '../config/types.ts';
import type { RingSettingsByName } from '../membership/build-rings.ts';
import { diffMembers, hasChanges } from '../membership/source.ts';
import { lingeringByMember } from '../ownership/linger/summary.ts';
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
    const before = last?.rings.get(name);
    if (ring.checksum !== before?.checksum) {
      events.emit('ringChanged', { ring: name, checksum: ring.checksum, members: ring.members.length });
    }
    const [was, is] = [lingeringByMember(before), lingeringByMember(ring)];
    for (const member of new Set([...was.keys(), ...is.keys()])) {
      const keys = is.get(member)?.keys ?? 0;
      if (keys === 0 || keys > (was.get(member)?.keys ?? 0)) events.emit('lingering', { ring: name, member, keys });
    }
  }
}
