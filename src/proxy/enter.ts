import type { Gate, Pass, Visitor } from '../ownership/gate.ts';
import type { Key } from '../ring/key.ts';

/** Takes a pass for each key of one request. The visitor is admitted once all are, with the highest epoch. */
export function enterAll(gate: Gate, keys: readonly Key[], member: string, visitor: Visitor): Pass {
  if (keys.length === 1) return gate.enter(keys[0] as Key, member, visitor);
  const passes: Pass[] = [];
  const told = new Set<string>();
  const first = (what: string): boolean => !told.has(what) && Boolean(told.add(what));
  let waiting = keys.length;
  let highest: number | undefined;
  const each: Visitor = {
    admit(epoch) {
      if (epoch !== undefined) highest = Math.max(highest ?? 0, epoch);
      if (--waiting === 0) visitor.admit(highest);
    },
    refuse: (reason) => first('refuse') && visitor.refuse(reason),
    moved: () => first('moved') && visitor.moved(),
    // One that still waits for another key has sent nothing, and can go to the new owner.
    cut: () => (waiting > 0 ? each.refuse('misdirected') : first('cut') && visitor.cut()),
  };
  for (const key of keys) if (!told.has('refuse')) passes.push(gate.enter(key, member, each));
  return {
    leave() {
      for (const pass of passes) pass.leave();
    },
    markStream() {
      for (const pass of passes) pass.markStream();
    },
  };
}
