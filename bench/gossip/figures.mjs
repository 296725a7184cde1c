export const median = (list) => list.toSorted((a, b) => a - b)[list.length >> 1];

const duration = (ms) => (ms < 1_000 ? `${Math.round(ms)} ms` : `${(ms / 1_000).toFixed(1)} s`);

/** The median of some milliseconds, and their range. */
export function spread(list) {
  const range = list.length > 1 ? ` (${duration(Math.min(...list))} to ${duration(Math.max(...list))})` : '';
  return `${duration(median(list))}${range}`;
}

export function printTable(head, rows) {
  const lines = [head, head.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`);
  console.log(`${lines.join('\n')}\n`);
}
