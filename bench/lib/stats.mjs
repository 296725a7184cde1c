export const sum = (values) => values.reduce((total, value) => total + value, 0);

/** By nearest rank. `part` is 0.99 for p99. */
export function percentile(values, part) {
  const sorted = Float64Array.from(values).sort();
  return sorted[Math.max(0, Math.ceil(part * sorted.length) - 1)];
}

export function median(values) {
  const sorted = Float64Array.from(values).sort();
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** `[make(0), …, make(count - 1)]` */
export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
