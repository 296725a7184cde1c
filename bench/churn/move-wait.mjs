import { percentile } from '../lib/stats.mjs';

/** Each client's first request after every move of one key, with the time from which it waited on nothing of its own. */
function firstAfterMoves(ofKey, callOf) {
  const found = [];
  let [owner, lastEnd, freeFrom, served] = [ofKey[0].member, -Infinity];
  for (const run of ofKey) {
    if (run.member !== owner) [owner, freeFrom, served] = [run.member, lastEnd, new Set()];
    lastEnd = Math.max(lastEnd, run.end);
    const call = callOf.get(run.id);
    if (!served || served.has(call.client)) continue;
    served.add(call.client);
    found.push({ sent: call.start, from: Math.max(call.start, freeFrom), start: run.start });
  }
  return found;
}

/**
 * How long a moved key waits beyond its own open requests. `byKey` has each key's runs in the order they began.
 *
 * A request waits from the later of its sending and the end of the key's last request at the old owner, until it starts
 * at the new owner. Only each client's first request after a move counts: the later ones are never held, and would
 * thin the percentile out. The way through the gateway is included, and so is the machine's noise.
 *
 * The control shows those two alone. It is the time from sending to starting of the requests on keys that never moved,
 * and only of those sent while a counted request was on its way, when the machine was as busy.
 */
export function moveWait(calls, byKey) {
  const callOf = new Map(calls.map((call) => [call.id, call]));
  const moved = byKey.flatMap((ofKey) => firstAfterMoves(ofKey, callOf));
  const control = byKey
    .filter((ofKey) => ofKey.every(({ member }) => member === ofKey[0].member))
    .flat()
    .map(({ id, start }) => ({ from: callOf.get(id).start, start }))
    .filter(({ from }) => moved.some(({ sent, start }) => sent <= from && from <= start));
  const waited = ({ from, start }) => start - from;
  return {
    movedSamples: moved.length,
    movedP50: percentile(moved.map(waited), 0.5),
    movedP99: percentile(moved.map(waited), 0.99),
    controlSamples: control.length,
    controlP99: percentile(control.map(waited), 0.99),
  };
}
