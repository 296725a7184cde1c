import type { Key } from '../../ring/key.ts';
import type { Permit, PermitListener } from './permit.ts';
import type { Gate } from './request-holding-gate.ts';

/** Takes a permit for each key of one request. The listener is admitted once all are, with the highest epoch. */
export function enterAll(gate: Gate, keys: readonly Key[], member: string, listener: PermitListener): Permit {
  if (keys.length === 1) return gate.enter(keys[0] as Key, member, listener);
  const permits: Permit[] = [];
  const told = new Set<string>();
  const once = (what: string): boolean => !told.has(what) && Boolean(told.add(what));
  let waiting = keys.length;
  let highest: number | undefined;
  const each: PermitListener = {
    admit(epoch) {
      if (epoch !== undefined) highest = Math.max(highest ?? 0, epoch);
      if (--waiting === 0) listener.admit(highest);
    },
    refuse: (reason) => once('refuse') && listener.refuse(reason),
    moved: () => once('moved') && listener.moved(),
    // A request that still waits for another of its keys has sent nothing, so it can be retried at the new owner.
    cut: () => (waiting > 0 ? each.refuse('misdirected') : once('cut') && listener.cut()),
  };
  for (const key of keys) if (!told.has('refuse')) permits.push(gate.enter(key, member, each));
  return {
    leave() {
      for (const permit of permits) permit.leave();
    },
    markStream() {
      for (const permit of permits) permit.markStream();
    },
    disown() {
      for (const permit of permits) permit.disown();
    },
  };
}
