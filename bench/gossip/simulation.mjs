import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { median } from '../lib/stats.mjs';
import { spread, worst } from './figures.mjs';

/** How many runs a size gets, with how many slow nodes for how long. The cost of a run grows as the size squared. */
function planFor(size) {
  if (size <= 30) return { seeds: 10, slow: 2, seconds: 60 };
  return size <= 300 ? { seeds: 3, slow: 5, seconds: 60 } : { seeds: 1, slow: 5, seconds: 13 };
}

async function simulate(workerData) {
  const resourceLimits = { maxYoungGenerationSizeMb: 192, maxOldGenerationSizeMb: 3_072 };
  const worker = new Worker(new URL('simulate.mjs', import.meta.url), { workerData, resourceLimits });
  return (await once(worker, 'message'))[0];
}

async function measure(size) {
  const plan = { size, ...planFor(size) };
  const [runs, plain] = await Promise.all([true, false].map((lifeguard) => simulate({ ...plan, lifeguard })));
  return { ...plan, runs, plain };
}

const sum = (runs, key) => runs.reduce((total, run) => total + run[key], 0);
const deaths = (runs) => `${sum(runs, 'falseDeaths')} (${sum(runs, 'atHealthy')})`;
const time = (key) => (result) => spread(result.runs.map((run) => run[key]));
const sent = (key) => (result) => {
  const of = (what) => median(result.runs.map((run) => run[key][what]));
  return `${of('messages').toFixed(1)}, ${Math.round(of('bytes'))} B`;
};

const ROWS = {
  'Runs, each with its own seed': ({ seeds }) => seeds,
  'All list all, after the last start': time('form'),
  'A join reaches all': time('join'),
  'A crash is known to all': time('crash'),
  'A silent member is dropped by all': time('silence'),
  'Messages and bytes a node a second, at rest': sent('idle'),
  'At 10% loss: slow nodes, for how long': ({ slow, seconds }) => `${slow}, ${seconds} s`,
  'Messages and bytes a node a second, meanwhile': sent('troubled'),
  'False deaths with Lifeguard (of these, at healthy nodes)': ({ runs }) => deaths(runs),
  'False deaths without': ({ plain }) => deaths(plain),
};

export async function benchSimulation(report, sizes) {
  const results = [];
  for (const size of sizes) results.push(await measure(size));
  report.table(
    'simulation',
    'The protocol in a simulation',
    ['nodes', ...sizes],
    Object.entries(ROWS).map(([title, cell]) => [title, ...results.map(cell)]),
  );
  const runs = results.flatMap((result) => result.runs);
  const traffic = runs.map(({ idle }) => idle.messages);
  report.target('healthy members declared dead', sum(runs, 'falseDeaths'), 'at most', 0);
  report.target('the slowest crash', worst(runs, 'crash'), 'under', 1_500, ' ms');
  report.target('the longest stay of a silent member', worst(runs, 'silence'), 'at most', 10_000, ' ms');
  report.target(
    "messages at rest, beside the smallest cluster's",
    Math.max(...traffic) / traffic[0],
    'at most',
    1.1,
    '×',
  );
}
