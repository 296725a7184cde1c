import { LATENCY_BOUNDS, sum } from '../telemetry/traffic.ts';

// The reference StatsD server applies a sample rate to a timer's count alone. It takes the mean and the percentiles
// from the values as they came, so every value of a series has to stand for the same number of requests.

const STARTS = [0, ...LATENCY_BOUNDS];
/** The last bucket has no end. */
const WIDTHS = STARTS.map((start, index) => (LATENCY_BOUNDS[index] ?? start) - start);
const LAST = LATENCY_BOUNDS.length;

/** The most timers that a series may send for all to stay within `budget`. Quiet series send all of theirs. */
export function maxTimersPerSeries(counts: readonly number[], budget: number): number {
  let left = budget;
  for (const [index, count] of counts.toSorted((a, b) => a - b).entries()) {
    const share = Math.floor(left / (counts.length - index));
    if (count > share) return Math.max(share, 1);
    left -= count;
  }
  return Number.POSITIVE_INFINITY;
}

/** Sorts a histogram's requests by latency, cuts them into `timers` equal parts, and gives each part's mean in ms. */
export function timerValues(buckets: readonly number[], totalMs: number, timers: number): number[] {
  const latencies = latenciesOf(buckets, totalMs);
  const count = sum(buckets);
  const values = new Array<number>(timers).fill(0);
  // In units of 1/timers of a request, so that a part is `count` units and all of them are whole numbers.
  let position = 0;
  for (const [index, requests] of buckets.entries()) {
    const end = position + requests * timers;
    while (position < end) {
      const part = Math.floor(position / count);
      const units = Math.min((part + 1) * count, end) - position;
      (values[part] as number) += ((latencies[index] as number) * units) / count;
      position += units;
    }
  }
  return values;
}

/** A latency inside each bucket, such that all requests add up to the time that was measured. */
function latenciesOf(buckets: readonly number[], totalMs: number): number[] {
  const weighted = (values: readonly number[]) => sum(buckets.map((count, index) => count * (values[index] as number)));
  const width = weighted(WIDTHS);
  const surplus = totalMs - weighted(STARTS);
  // The last bucket takes what the middles of the others leave unexplained.
  const slowest = buckets[LAST] ?? 0;
  const beyond = slowest > 0 ? Math.max(surplus - width / 2, 0) / slowest : 0;
  const along = width > 0 ? Math.min(Math.max((surplus - beyond * slowest) / width, 0), 1) : 0;
  return STARTS.map((start, index) => start + (index === LAST ? beyond : along * (WIDTHS[index] as number)));
}
