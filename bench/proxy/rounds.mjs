import { setTimeout as sleep } from 'node:timers/promises';
import { scoped } from '../lib/processes.mjs';
import { MB } from '../lib/report.mjs';
import { median } from '../lib/stats.mjs';
import { cpuTime, rss } from '../lib/usage.mjs';

// An entry is one line of a table: { id, label, proxies, load, native }.
// `load(seconds)` resolves with { requests, seconds, p50, p99 }; the CPU time of all of `proxies` is counted.
// `load.close`, if there is one, is called after the last round.

async function measure({ label, proxies, load }, seconds) {
  const pids = proxies.map(({ pid }) => pid);
  try {
    const before = cpuTime(...pids);
    const { requests, seconds: took, p50, p99 } = await load(seconds);
    const after = cpuTime(...pids);
    const cpu = after.total - before.total;
    return {
      rate: requests / took,
      cpu: (cpu * 1e6) / requests,
      kernel: (100 * (after.system - before.system)) / cpu,
      p50,
      p99,
      memory: rss(...pids) / MB,
    };
  } catch (cause) {
    const logs = proxies.map((proxy) => proxy.log().slice(-2000)).join('\n');
    throw new Error(`${label} failed: ${cause.message}\n${logs}`, { cause });
  }
}

/** Warms every entry up, then gives each a turn in every round. Calls `record(at, sample)` with the entry's index. */
async function takeTurns(entries, { seconds, rounds, warmup }, offset, record) {
  for (const entry of entries) await measure(entry, entry.native ? 1 : warmup);
  for (let round = 0; round < rounds; round++) {
    // Each round starts one further on, so that a slow drift of the machine favours nobody.
    for (let turn = 0; turn < entries.length; turn++) {
      const at = (offset + round + turn) % entries.length;
      record(at, await measure(entries[at], seconds));
    }
  }
}

/**
 * In place of turns, loads all entries at the same time. They share the core, so a slow spell of the machine falls on all
 * alike. That resolves small differences in CPU time between like programs, but rates and latencies mean little.
 */
export async function allAtOnce(entries, { seconds, rounds, warmup }, offset, record) {
  // Who is first to get load changes with every round.
  const order = (round) => entries.map((_, turn) => (offset + round + turn) % entries.length);
  await Promise.all(order(0).map((at) => measure(entries[at], warmup * entries.length)));
  for (let round = 0; round < rounds; round++) {
    await Promise.all(order(round).map(async (at) => record(at, await measure(entries[at], seconds))));
  }
}

/** Measures the entries that `start` gives, afresh each time. Resolves with a row of medians for each id. */
export async function interleave(flags, start, schedule = takeTurns) {
  const results = {};
  for (let run = 0; run < flags.starts; run++) {
    if (process.stderr.isTTY) process.stderr.write(`start ${run + 1} of ${flags.starts}\r`);
    const measureAll = async () => {
      const entries = await start();
      await sleep(1000);
      const idle = entries.map(({ proxies }) => rss(...proxies.map(({ pid }) => pid)) / MB);
      for (const { id, label } of entries) results[id] ??= { id, label, samples: [] };
      const record = (at, sample) => results[entries[at].id].samples.push({ ...sample, idle: idle[at] });
      await schedule(entries, flags, run * flags.rounds, record).finally(() =>
        Promise.all(entries.map(({ load }) => load.close?.())),
      );
    };
    // The long grace lets a profile be written.
    await scoped(measureAll, 15_000);
  }
  const rows = Object.values(results).map(({ id, label, samples }) => {
    const values = (field) => samples.map((sample) => sample[field]);
    const medians = Object.fromEntries(Object.keys(samples[0]).map((field) => [field, median(values(field))]));
    const spread = (100 * (Math.max(...values('cpu')) - Math.min(...values('cpu')))) / medians.cpu;
    return [id, { id, label, ...medians, spread, rounds: samples }];
  });
  return Object.fromEntries(rows);
}

/** How many times as many requests `row` serves in a CPU second as `other`. */
export const ratio = (row, other) => (row && other ? other.cpu / row.cpu : undefined);

export const besideNginx = (rows) => Object.values(rows).map((row) => ({ ...row, ratio: ratio(row, rows.nginx) }));

export const columns = (unit = 'request') => ({
  label: 'proxy',
  rate: `${unit}s/s`,
  cpu: `CPU µs/${unit}`,
  spread: 'range %',
  kernel: 'kernel %',
  ratio: '× nginx',
  p50: 'p50 ms',
  p99: 'p99 ms',
  memory: 'RSS MB',
  idle: 'idle MB',
});
