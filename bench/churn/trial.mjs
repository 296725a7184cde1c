import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { request } from 'undici';
import { LONGEST_WORK, startClients } from './clients.mjs';
import { judge } from './judge.mjs';

const SHOWN = 3;
// Before the change, so that it meets open connections and compiled code.
const WARM_CALLS = 1500;

/** Runs `change` under load, and judges it. `change` may resolve with an excuse. */
export async function trial({ flags }, { name, services, targets, logs, fenced, keysStay, crash }, change) {
  const { calls, stop } = startClients(targets);
  let [excuse, since] = [];
  try {
    while (calls.length < WARM_CALLS && calls.every(({ ok }) => ok)) await sleep(50);
    since = performance.now();
    excuse = await change();
    await sleep(flags.seconds * 1000);
  } finally {
    await stop();
    if (flags.evidence) writeFileSync(join(flags.evidence, `${name}.log`), logs());
  }
  await sleep(LONGEST_WORK);
  const runs = await (await request(`http://${services.address}/`, { reset: true })).body.json();
  if (flags.evidence) {
    writeFileSync(
      join(flags.evidence, `${name}.json`),
      JSON.stringify({ origin: performance.timeOrigin, since, calls, runs }),
    );
  }
  // A sidecar that is killed cannot stop its service's work, so there a request counts only until its connection closes.
  if (crash) for (const run of runs) run.end = Math.min(run.end, run.closed ?? run.end);
  const { row, evidence } = judge(calls, runs, { since, excused: excuse?.(calls), fenced });
  if (row.moves === 0 && !keysStay) throw new Error('no key changed hands, so nothing was tested');
  const examples = Object.entries(evidence).flatMap(([kind, list]) =>
    list.slice(0, SHOWN).map((each) => `${name}, ${kind}: ${JSON.stringify(each)}`),
  );
  return { ...row, examples };
}

const TIMES = ['slowest', 'wait', 'unmoved'];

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
  excused: 'unavoidable failures',
  slowest: 'slowest ms',
  wait: 'most added ms',
  unmoved: 'to unmoved keys',
};

export function checkTrial({ report }, row, { planned }) {
  const faults = row.overlaps + row.failures + row.doubles + (row.epochs ?? 0);
  report.target(`${row.label}: overlaps, failures, double runs and bad epochs`, faults, 'at most', 0);
  for (const example of row.examples) console.log(`        ${example}`);
  if (planned) report.target(`${row.label}: added wait`, row.wait, 'under', 1000, ' ms');
  if (faults > 0) process.exitCode = 1;
}
