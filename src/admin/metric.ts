/** One series of a metric. */
export interface Sample {
  readonly labels: Readonly<Record<string, string>>;
  /** For a histogram, the sum. */
  readonly value: number;
  /** A histogram's counts, by LATENCY_BOUNDS. */
  readonly buckets?: readonly number[];
}

/** In a form that both Prometheus's text and StatsD's lines are made from. */
export interface Metric {
  /** Without the prefix. */
  readonly name: string;
  readonly type: 'counter' | 'gauge' | 'histogram';
  readonly help: string;
  readonly samples: readonly Sample[];
  /** A gauge whose series come and go. A StatsD server keeps a gauge's last value, so it is sent a 0 as one goes. */
  readonly endsAtZero?: boolean;
}

/** A counter if its name ends in `_total`, and else a gauge. */
export function metric(name: string, help: string, value: number | boolean | readonly Sample[]): Metric {
  const samples = typeof value === 'object' ? value : [{ labels: {}, value: Number(value) }];
  return { name, type: name.endsWith('_total') ? 'counter' : 'gauge', help, samples };
}

/** One series for each of `counts`, whose name is the value of `label`. */
export function samplesBy(
  label: string,
  counts: Readonly<Record<string, number>>,
  more: Sample['labels'] = {},
): Sample[] {
  return Object.entries(counts).map(([name, value]) => ({ labels: { ...more, [label]: name }, value }));
}
