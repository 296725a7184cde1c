import { setImmediate as nextTurn } from 'node:timers/promises';
import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { readFlags } from './lib/flags.mjs';
import { createReport, MB } from './lib/report.mjs';
import { median, timed, times } from './lib/stats.mjs';
import { figure } from './lib/table.mjs';
import { openGate } from './recent-keys/gate.mjs';

// With fewer, the heap's own drift would be a visible part of the figure.
const FEWEST_KEYS = 10_000;

const flags = readFlags(
  `Measures the record of recent keys that linger keeps, in a real gate: its memory, and how long it blocks the event loop.
Exits 1 if a key takes 100 bytes or more.`,
  { keys: [1_000_000, 'limits.recentKeys'], rounds: [7, 'rounds of each timing'] },
);
const report = createReport(flags);
const limit = Math.max(Math.ceil(flags.keys), FEWEST_KEYS);

setFlagsFromString('--expose-gc');
const collect = runInNewContext('gc');

async function bytesInUse() {
  // Array buffers are freed a while after the collection that finds them dead.
  for (let pass = 0; pass < 3; pass++) {
    collect();
    await nextTurn();
  }
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

/** Counts array buffers, and is cheap enough to read after every key. */
const externalBytes = () => getHeapStatistics().external_memory;

/** Fills a gate one key at a time. It sees the table grow by the memory that takes, so it assumes nothing of its sizes. */
async function memoryRows() {
  const before = await bytesInUse();
  const gate = openGate({ members: 3, limit });
  const rows = [];
  async function measure(moment) {
    const [keys, bytes] = [gate.recentKeys(), (await bytesInUse()) - before];
    rows.push({ moment, keys, megabytes: bytes / MB, each: bytes / keys });
  }
  let roundCount = FEWEST_KEYS;
  for (let used = 1; gate.forgotten() === 0; used++) {
    const external = externalBytes();
    gate.useNewKey();
    if (gate.forgotten() > 0) await measure('past the limit, the oldest just forgotten');
    else if (used >= FEWEST_KEYS && externalBytes() > external) await measure('the table has just grown');
    else if (used === limit) await measure('at the limit');
    else if (used === roundCount) await measure('filling');
    if (used === roundCount) roundCount *= 10;
  }
  return rows;
}

/** One round, on gates of its own. In milliseconds. */
function pauses() {
  const gate = openGate({ members: 3, limit });
  const growing = gate.slowestOf(limit);
  const fewMembers = timed(gate.surveyJoin);
  let forgetting;
  while (gate.forgotten() === 0) forgetting = timed(gate.useNewKey);
  // A survey stops once it has found as many keys as may linger, so it is longest when few move.
  const wide = openGate({ members: 100, limit });
  wide.slowestOf(limit);
  return { fewMembers, manyMembers: timed(wide.surveyJoin), growing, forgetting };
}

const PAUSES = {
  fewMembers: 'a survey, from 3 members to 4',
  manyMembers: 'a survey, from 100 members to 101',
  growing: 'the slowest request while the record fills',
  forgetting: 'the rebuild at the limit',
};

// First, so that the code it compiles is not counted as the record's memory.
const rounds = times(flags.rounds, pauses);
const memory = await memoryRows();

const memoryColumns = { moment: 'moment', keys: 'recent keys', megabytes: 'MB', each: 'bytes a key' };
report.table('memory', 'Heap and array buffers that a gate adds, after a collection', memoryColumns, memory);
const met = report.target('most bytes a recent key', Math.max(...memory.map(({ each }) => each)), 'under', 100);

const pauseRows = Object.entries(PAUSES).map(([id, label]) => {
  const taken = rounds.map((round) => round[id]);
  return { id, label, median: median(taken), slowest: Math.max(...taken) };
});
const pauseColumns = { label: 'blocked by', median: 'median ms', slowest: 'slowest ms' };
report.table('pauses', `The event loop, with ${figure(limit)} recent keys`, pauseColumns, pauseRows);
process.exitCode = met ? 0 : 1;
