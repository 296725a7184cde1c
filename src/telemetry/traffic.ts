import type { HotKey } from './hot-keys.ts';

/** Upper bounds in milliseconds. One more bucket takes the rest. */
export const LATENCY_BOUNDS: readonly number[] = [
  0.5, 1, 2.5, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 10_000, 30_000,
];

/** `none`: the client left before any answer. */
export const STATUS_CLASSES = ['none', '1xx', '2xx', '3xx', '4xx', '5xx'] as const;

/** The latency histogram of the requests that share four labels. */
export interface RequestSeries {
  /** Empty when no route matched. */
  readonly route: string;
  /** Empty when none was chosen, it has left, or the table of series is full. */
  readonly member: string;
  readonly status: (typeof STATUS_CLASSES)[number];
  readonly from: 'client' | 'peer';
  /** Requests in each latency bucket alone, not those below it. */
  readonly buckets: readonly number[];
  readonly totalMs: number;
}

type Counts<Name extends string = string> = Readonly<Record<Name, number>>;

const TOTALS = ['held', 'heldMs', 'forgottenKeys', 'cpuMs', 'busyMs'] as const;
const GAUGES = ['connections', 'waiting', 'open', 'inflight', 'residentBytes', 'heapBytes'] as const;

/** What one process has counted since it started, or the sum of several. Plain JSON. */
export interface TrafficSnapshot {
  readonly version: 1;
  readonly requests: readonly RequestSeries[];
  /** ringhop's own errors, by code. */
  readonly errors: Counts;
  readonly forwarderEvents: Counts;
  readonly policyEvents: Counts;
  readonly totals: Counts<(typeof TOTALS)[number]>;
  readonly gauges: Counts<(typeof GAUGES)[number]>;
  /** Attempts under way, by member. */
  readonly memberInflight: Counts;
  /** Busiest first. */
  readonly hotKeys: readonly HotKey[];
  /** The live processes that it covers. */
  readonly pids: readonly number[];
}

/** 0 for no values. */
export const sum = (values: readonly number[]): number => values.reduce((total, value) => total + value, 0);

/** Bucket by bucket. `b` may be empty. */
export function addBuckets(a: readonly number[], b: readonly number[]): number[] {
  return a.map((count, index) => count + (b[index] ?? 0));
}

function addUp<Name>(entries: readonly (readonly [Name, number])[]): Map<Name, number> {
  const sums = new Map<Name, number>();
  for (const [name, count] of entries) sums.set(name, (sums.get(name) ?? 0) + count);
  return sums;
}

function addCounts<Name extends string>(all: readonly Counts<Name>[], always: readonly Name[] = []): Counts<Name> {
  const zeros = always.map((name) => [name, 0] as const);
  return Object.fromEntries(addUp([...zeros, ...all.flatMap(Object.entries<number>)])) as Counts<Name>;
}

function addSeries(all: readonly RequestSeries[]): RequestSeries[] {
  const merged = new Map<string, RequestSeries>();
  for (const series of all) {
    const id = JSON.stringify([series.route, series.member, series.status, series.from]);
    const { buckets = [], totalMs = 0 } = merged.get(id) ?? {};
    merged.set(id, { ...series, buckets: addBuckets(series.buckets, buckets), totalMs: series.totalMs + totalMs });
  }
  return [...merged.values()];
}

/** Adds up several processes' snapshots. Of none, it gives zeros. */
export function mergeTraffic(snapshots: readonly TrafficSnapshot[]): TrafficSnapshot {
  const each = <Field extends keyof TrafficSnapshot>(field: Field) => snapshots.map((snapshot) => snapshot[field]);
  const lists = each('hotKeys');
  const hotKeys = [...addUp(lists.flat().map(({ key, count }) => [key, count] as const))]
    .map(([key, count]) => ({ key, count }))
    .sort((a, b) => b.count - a.count)
    .slice(0, Math.max(0, ...lists.map((list) => list.length)));
  return {
    version: 1,
    requests: addSeries(each('requests').flat()),
    errors: addCounts(each('errors')),
    forwarderEvents: addCounts(each('forwarderEvents')),
    policyEvents: addCounts(each('policyEvents')),
    totals: addCounts(each('totals'), TOTALS),
    gauges: addCounts(each('gauges'), GAUGES),
    memberInflight: addCounts(each('memberInflight')),
    hotKeys,
    pids: each('pids').flat(),
  };
}

/** What is still true of a process that has ended: its counters. */
export function countersOnly(snapshot: TrafficSnapshot): TrafficSnapshot {
  return { ...snapshot, gauges: addCounts([], GAUGES), memberInflight: {}, hotKeys: [], pids: [] };
}

/** This process's use of the machine, and no traffic. */
export function processUsage(): TrafficSnapshot {
  const none = mergeTraffic([]);
  const { user, system } = process.cpuUsage();
  const { rss, heapUsed } = process.memoryUsage();
  return {
    ...none,
    totals: { ...none.totals, cpuMs: (user + system) / 1000, busyMs: performance.eventLoopUtilization().active },
    gauges: { ...none.gauges, residentBytes: rss, heapBytes: heapUsed },
    pids: [process.pid],
  };
}
