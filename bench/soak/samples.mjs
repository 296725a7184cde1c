import { existsSync, readFileSync, rmSync } from 'node:fs';
import { scratch } from '../lib/processes.mjs';
import { MB } from '../lib/report.mjs';
import { median } from '../lib/stats.mjs';
import { descriptors, rss } from '../lib/usage.mjs';

const FILE = scratch('probe');

/** Options for `startRinghop` that let `sample` look inside. */
export const PROBED = {
  nodeOptions: ['--expose-gc', '--import', new URL('probe.mjs', import.meta.url).href],
  env: { PROBE_FILE: FILE },
};

/** The same, but it counts no timers, which costs CPU time. */
export const PROBED_FOR_MEMORY = { ...PROBED, env: { ...PROBED.env, PROBE_SKIPS_TIMERS: '1' } };

/** The growth that still counts as flat. */
export const SLACK = {
  heap: { label: 'heap after GC', slack: 1, unit: ' MB' },
  buffers: { label: 'buffers', slack: 1, unit: ' MB' },
  descriptors: { label: 'descriptors', slack: 3 },
  timers: { label: 'timers', slack: 3 },
};

export async function sample(node) {
  const file = `${FILE}.${node.pid}`;
  node.signal('SIGUSR2');
  await node.until('the probe', () => existsSync(file));
  const { heap, buffers, timers } = JSON.parse(readFileSync(file, 'utf8'));
  rmSync(file);
  return {
    heap: heap / MB,
    buffers: buffers / MB,
    timers,
    descriptors: descriptors(node.pid),
    rss: rss(node.pid) / MB,
  };
}

/** The last quarter's median less the second quarter's. In the first, code is still being compiled. */
export function growth(values) {
  const quarter = Math.floor(values.length / 4);
  return median(values.slice(-quarter)) - median(values.slice(quarter, 2 * quarter));
}
