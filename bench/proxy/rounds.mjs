import { MB } from '../lib/report.mjs';
import { median } from '../lib/stats.mjs';
import { cpuTime, rss } from '../lib/usage.mjs';

// An entry is one line of a table: { id, label, proxies, load, native }.
// `load(seconds)` resolves with { requests, seconds, p50, p99 }; the CPU time of all of `proxies` is counted.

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

/** Warms every entry up, then gives each a turn in every round. Resolves with a row of medians for each id. */
export async function interleave(entries, { seconds, rounds, warmup }) {
  for (const entry of entries) await measure(entry, entry.native ? 1 : warmup);
  const samples = entries.map(() => []);
  for (let round = 0; round < rounds; round++) {
    if (process.stderr.isTTY) process.stderr.write(`round ${round + 1} of ${rounds}\r`);
    // Each round starts one further on, so that a slow drift of the machine favours nobody.
    for (let turn = 0; turn < entries.length; turn++) {
      const at = (round + turn) % entries.length;
      samples[at].push(await measure(entries[at], seconds));
    }
  }
  const rows = entries.map(({ id, label }, at) => {
    const values = (field) => samples[at].map((sample) => sample[field]);
    const medians = Object.fromEntries(Object.keys(samples[at][0]).map((field) => [field, median(values(field))]));
    const spread = (100 * (Math.max(...values('cpu')) - Math.min(...values('cpu')))) / medians.cpu;
    return [id, { id, label, ...medians, spread, rounds: samples[at] }];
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
