import { LATENCY_BOUNDS } from '../telemetry/traffic.ts';
import type { Metric, Sample } from './metrics.ts';

/** The middle of each bucket; for the last, which has no end, its start. */
const TYPICAL_MS = [0, ...LATENCY_BOUNDS].map((start, index) => (start + (LATENCY_BOUNDS[index] ?? start)) / 2);

/** StatsD has no labels and no escapes, so a label's value becomes one harmless part of the name. */
function namePart(value: string): string {
  return value.replace(/[^\w-]/g, '_').slice(0, 100) || 'none';
}

/** Some servers read no exponents. */
function decimal(value: number): string {
  return value.toFixed(12).replace(/\.?0+$/, '');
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
        sample.buckets?.forEach((total, index) => {
          // One timer sampled at 1/n stands for n requests.
          const n = total - (last?.buckets?.[index] ?? 0);
          if (n > 0) lines.push(`${name}:${TYPICAL_MS[index]}|ms${n > 1 ? `|@${decimal(1 / n)}` : ''}`);
        });
      }
    }
    this.#last = current;
    return lines;
  }
}
