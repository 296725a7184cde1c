import { sum } from '../telemetry/traffic.ts';
import type { Metric, Sample } from './metrics.ts';
import { maxTimersPerSeries, timerValues } from './statsd-timers.ts';

/** Timers in one interval. Up to this many requests, each has its own. */
const MOST_TIMERS = 20_000;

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
  const most = maxTimersPerSeries(
    latencies.map(({ buckets }) => sum(buckets)),
    MOST_TIMERS,
  );
  return latencies.flatMap(({ name, buckets, totalMs }) => {
    const count = sum(buckets);
    const rate = count > most ? `|@${decimal(most / count)}` : '';
    return timerValues(buckets, totalMs, Math.min(count, most)).map((ms) => `${name}:${decimal(ms, 3)}|ms${rate}`);
  });
}

/** Turns running totals into StatsD lines that say what has changed since the last time. */
export class StatsdLines {
  readonly #prefix: string;
  #last = new Map<string, Sample>();

  constructor(prefix: string) {
    this.#prefix = prefix.replace(/[^\w.-]/g, '_');
  }

  next(metrics: readonly Metric[]): string[] {
    const lines: string[] = [];
    const latencies: Latency[] = [];
    const current = new Map<string, Sample>();
    for (const { name: full, type, samples } of metrics) {
      const stem = this.#prefix + full.replace(type === 'histogram' ? /_seconds$/ : /_total$/, '');
      for (const sample of samples) {
        const values = Object.values(sample.labels);
        const id = full + JSON.stringify(values);
        const last = this.#last.get(id);
        const name = [stem, ...values.map(namePart)].join('.');
        current.set(id, sample);
        if (type === 'gauge') lines.push(`${name}:${decimal(sample.value)}|g`);
        const growth = sample.value - (last?.value ?? 0);
        if (type === 'counter' && growth > 0) lines.push(`${name}:${decimal(growth)}|c`);
        const buckets = sample.buckets?.map((total, index) => Math.max(total - (last?.buckets?.[index] ?? 0), 0));
        if (buckets?.some((count) => count > 0)) latencies.push({ name, buckets, totalMs: growth * 1000 });
      }
    }
    this.#last = current;
    return lines.concat(timerLines(latencies));
  }
}
