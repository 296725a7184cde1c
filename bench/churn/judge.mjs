import { percentile } from '../lib/stats.mjs';
import { outOfOrder } from './hook-order.mjs';
import { moveWait } from './move-wait.mjs';

function groups(runs, field) {
  const found = new Map();
  for (const run of runs) found.get(run[field])?.push(run) ?? found.set(run[field], [run]);
  return found;
}

/** Walks one key's runs in the order they began. */
function followKey(runs, found) {
  let open = [];
  let last;
  for (const run of runs) {
    open = open.filter(({ end = Infinity }) => end > run.start);
    const rival = open.find(({ member }) => member !== run.member);
    if (rival) found.overlaps.push([rival, run]);
    open.push(run);
    const moved = last && last.member !== run.member;
    if (moved) found.moves.push(run);
    const rise = Number(run.epoch) - Number(last?.epoch ?? 0);
    if (!(moved ? rise > 0 : rise >= 0)) found.epochs.push([last, run]);
    last = run;
  }
}

/**
 * Compares what the clients saw (`calls`) with what the services noted (`runs`, `hooks`). Gives the counts, and the evidence.
 *   overlap       a request began while another member was working on its key
 *   failure       any outcome but the service's own answer, unless `excused(call)`
 *   double run    one request reached a service more than once
 *   bad epoch     missing, lower than the key's last, or no higher though the key changed hands; only if `fenced`
 *   out of order  a request or a hook call broke the order of a handoff; only if `hooked`
 *   early move    a key changed hands before `changeFrom`, if that is given
 * `resumed` is the time from `changeFrom` until every key that moved has had a request at its next owner.
 * Times are of the calls that ended after `since`. What is added to keys that never moved shows the machine's noise.
 */
export function judge(
  calls,
  { runs, hooks },
  { since, changeFrom, excused = () => false, fenced, hooked, timesMoves },
) {
  const byId = groups(runs, 'id');
  const unseen = calls.find(({ id, ok }) => ok && !byId.has(id));
  if (unseen) throw new Error(`request ${unseen.id} was answered, but no service noted it`);
  const found = { overlaps: [], epochs: [], moves: [] };
  const byKey = [...groups(runs, 'key').values()];
  for (const ofKey of byKey) followKey(ofKey, found);
  const failed = calls.filter(({ ok }) => !ok);
  const evidence = {
    overlaps: found.overlaps,
    failures: failed.filter((call) => !excused(call)),
    doubles: [...byId.values()].filter((same) => same.length > 1),
    ...(fenced && { epochs: found.epochs }),
    ...(hooked && { disorder: outOfOrder(runs, hooks) }),
    ...(changeFrom && { early: found.moves.filter(({ start }) => start < changeFrom) }),
  };
  const timed = calls.filter(({ end }) => end > since);
  const movedKeys = groups(found.moves, 'key');
  const unmoved = timed.filter(({ key }) => !movedKeys.has(key));
  const most = (list, value) => (list.length > 0 ? Math.round(percentile(list.map(value), 1)) : undefined);
  const added = ({ start, end, work }) => end - start - work;
  const row = {
    requests: calls.length,
    moves: found.moves.length,
    ...Object.fromEntries(Object.entries(evidence).map(([kind, list]) => [kind, list.length])),
    excused: failed.length - evidence.failures.length,
    slowest: most(timed, ({ start, end }) => end - start),
    wait: most(timed, added),
    unmoved: most(unmoved, added),
    ...(hooked && { hookCalls: hooks.length }),
    ...(changeFrom && { resumed: most([...movedKeys.values()], ([{ start }]) => start - changeFrom) }),
    ...(timesMoves && moveWait(calls, byKey)),
  };
  return { row, evidence };
}
