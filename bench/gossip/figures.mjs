import { median } from '../lib/stats.mjs';

const duration = (ms) => (ms < 1_000 ? `${Math.round(ms)} ms` : `${(ms / 1_000).toFixed(1)} s`);

/** The median of some milliseconds, and their range. */
export function spread(list) {
  const range = list.length > 1 ? ` (${duration(Math.min(...list))} to ${duration(Math.max(...list))})` : '';
  return `${duration(median(list))}${range}`;
}

export const worst = (runs, key) => Math.max(...runs.map((run) => run[key]));
