import { LATENCY_BOUNDS, sum } from '../telemetry/traffic.ts';
import type { Metric, Sample } from './metric.ts';

/** Timers in one interval. Up to this many requests, each has its own. */
const MAX_TIMERS = 20_000;

/** What one series of a histogram has gained. */
interface Latency {
  readonly name: string;
  readonly buckets: readonly number[];
  readonly totalMs: number;
}

/** StatsD has no labels and no escapes, so a label's value becomes one harmless part of the name. */
function namePart(value: string): string {
  return value.replace(/[^\w-]/g, '_').slice(0, 100) || 'none';
}

/** Some servers read no exponents. */
function decimal(value: number, digits = 12): string {
  return value.toFixed(digits).replace(/\.?0+$/, '');
}

function timerLines(latencies: readonly Latency[]): string[] {
  const counts = latencies.map(({ buckets }) => sum(buckets));
  const maxTimers = maxTimersPerSeries(counts, MAX_TIMERS);
  return latencies.flatMap(({ name, buckets, totalMs }) => {
    const count = sum(buckets);
    const rate = count > maxTimers ? `|@${decimal(maxTimers / count)}` : '';
    return timerValues(buckets, totalMs, Math.min(count, maxTimers)).map((ms) => `${name}:${decimal(ms, 3)}|ms${rate}`);
  });
}

/** Turns running totals into StatsD lines that say what has changed since the last time. */
export class StatsdLines {
  readonly #prefix: string;
  #last = new Map<string, Sample>();
  /** The names last sent for gauges that end at zero. */
  #toZero = new Set<string>();

  constructor(prefix: string) {
    this.#prefix = prefix.replace(/[^\w.-]/g, '_');
  }

  next(metrics: readonly Metric[]): string[] {
    const lines: string[] = [];
    const latencies: Latency[] = [];
    const current = new Map<string, Sample>();
    const toZero = new Set<string>();
    for (const { name: full, type, samples, endsAtZero } of metrics) {
      const stem = this.#prefix + full.replace(type === 'histogram' ? /_seconds$/ : /_total$/, '');
      for (const sample of samples) {
        const values = Object.values(sample.labels);
        const id = full + JSON.stringify(values);
        const last = this.#last.get(id);
        const name = [stem, ...values.map(namePart)].join('.');
        current.set(id, sample);
        if (endsAtZero) toZero.add(name);
        if (type === 'gauge') lines.push(`${name}:${decimal(sample.value)}|g`);
        const growth = sample.value - (last?.value ?? 0);
        if (type === 'counter' && growth > 0) lines.push(`${name}:${decimal(growth)}|c`);
        const buckets = sample.buckets?.map((total, index) => Math.max(total - (last?.buckets?.[index] ?? 0), 0));
        if (buckets?.some((count) => count > 0)) latencies.push({ name, buckets, totalMs: growth * 1000 });
      }
    }
    for (const name of this.#toZero) if (!toZero.has(name)) lines.push(`${name}:0|g`);
    this.#last = current;
    this.#toZero = toZero;
    return lines.concat(timerLines(latencies));
  }
}

// The reference StatsD server applies a sample rate to a timer's count alone. It takes the mean and the percentiles
// from the values as they came, so every value of a series has to stand for the same number of requests.

const STARTS = [0, ...LATENCY_BOUNDS];
/** The last bucket has no end. */
const WIDTHS = STARTS.map((start, index) => (LATENCY_BOUNDS[index] ?? start) - start);
const LAST = LATENCY_BOUNDS.length;

/** The most timers that a series may send for all to stay within `budget`. Quiet series send all of theirs. */
function maxTimersPerSeries(counts: readonly number[], budget: number): number {
  let left = budget;
  for (const [index, count] of counts.toSorted((a, b) => a - b).entries()) {
    const share = Math.floor(left / (counts.length - index));
    if (count > share) return Math.max(share, 1);
    left -= count;
  }
  return Number.POSITIVE_INFINITY;
}

/** Sorts a histogram's requests by latency, cuts them into `timers` equal parts, and gives each part's mean in ms. */
function timerValues(buckets: readonly number[], totalMs: number, timers: number): number[] {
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
