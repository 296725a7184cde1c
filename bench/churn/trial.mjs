import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { request } from 'undici';
import { now } from '../lib/clock.mjs';
import { sum } from '../lib/stats.mjs';
import { LONGEST_WORK, startClients } from './clients.mjs';
import { judge } from './judge.mjs';

const SHOWN = 3;
// Before the change, so that it meets open connections and compiled code.
const WARM_CALLS = 1500;

/**
 * Runs `change` under load, and judges it; `checks` are the judge's. `change` is given the clients' `round`. It may resolve
 * with an `excuse` for some failures, and with `changeFrom`, the first moment at which a key may move.
 * `load` has other sizes for the clients, and the number of `warmCalls`.
 */
export async function trial({ flags }, about, change) {
  const { name, services, targets, logs, sticky, keysStay, crash, load = {}, ...checks } = about;
  const { warmCalls = WARM_CALLS, longestWork = LONGEST_WORK } = load;
  const { calls, round, stop } = startClients(targets, { sticky, ...load });
  let [outcome, since] = [];
  try {
    while (calls.length < warmCalls && calls.every(({ ok }) => ok)) await sleep(50);
    since = now();
    outcome = await change({ round });
    await sleep(flags.seconds * 1000);
  } finally {
    await stop();
    if (flags.evidence) writeFileSync(join(flags.evidence, `${name}.log`), logs());
  }
  await sleep(longestWork);
  const notes = await (await request(`http://${services.address}/`, { reset: true })).body.json();
  if (flags.evidence) {
    writeFileSync(
      join(flags.evidence, `${name}.json`),
      JSON.stringify({ origin: Date.now() - now(), since, calls, ...notes }),
    );
  }
  // A sidecar that is killed cannot stop its service's work, so there a request counts only until its connection closes.
  if (crash) for (const run of notes.runs) run.end = Math.min(run.end, run.closed ?? run.end);
  const { excuse, changeFrom } = outcome ?? {};
  const { row, evidence } = judge(calls, notes, { ...checks, since, changeFrom, excused: excuse?.(calls) });
  if (row.moves === 0 && !keysStay) throw new Error('no key changed hands, so nothing was tested');
  const examples = Object.entries(evidence).flatMap(([kind, list]) =>
    list.slice(0, SHOWN).map((each) => `${name}, ${kind}: ${JSON.stringify(each)}`),
  );
  return { ...row, examples };
}

const TIMES = ['slowest', 'wait', 'unmoved', 'resumed', 'movedP50', 'movedP99', 'controlP99'];

/** Two results as one: counts are added, and of times the longer is kept. */
export function addTrials(first, second) {
  const both = ([name, value]) => {
    if (name === 'examples') return [name, [...value, ...second.examples]];
    return [name, TIMES.includes(name) ? Math.max(value ?? 0, second[name] ?? 0) : value + second[name]];
  };
  return Object.fromEntries(Object.entries(first).map(both));
}

export const COLUMNS = {
  label: 'case',
  requests: 'requests',
  moves: 'owner changes',
  overlaps: 'overlaps',
  failures: 'failures',
  doubles: 'double runs',
  epochs: 'bad epochs',
  hookCalls: 'hook calls',
  disorder: 'out of order',
  early: 'early moves',
  excused: 'unavoidable failures',
  slowest: 'slowest ms',
  wait: 'most added ms',
  unmoved: 'to unmoved keys',
  resumed: 'change done after ms',
};

const { excused, ...withoutExcuses } = COLUMNS;
/** For a row a contender, through planned changes. */
export const GATEWAY_COLUMNS = { ...withoutExcuses, label: 'gateway' };

const FAULTS = ['overlaps', 'failures', 'doubles', 'epochs', 'disorder', 'early'];

export function checkTrial({ report }, row, { planned, resumesWithin }) {
  const judged = FAULTS.filter((kind) => kind in row);
  const faults = sum(judged.map((kind) => row[kind]));
  report.target(`${row.label}: ${judged.map((kind) => COLUMNS[kind]).join(', ')}`, faults, 'at most', 0);
  for (const example of row.examples) console.log(`        ${example}`);
  if (planned) report.target(`${row.label}: added wait`, row.wait, 'under', 1000, ' ms');
  report.target(`${row.label}: until every moved key is served`, row.resumed, 'at most', resumesWithin, ' ms');
  if (faults > 0) process.exitCode = 1;
}
