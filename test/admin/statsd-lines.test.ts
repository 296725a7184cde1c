import { expect, test } from 'vitest';
import { StatsdLines } from '../../src/admin/statsd-lines.ts';
import { RequestHistograms } from '../../src/telemetry/request-histograms.ts';
import { LATENCY_BOUNDS, sum } from '../../src/telemetry/traffic.ts';

const bucketOf = (ms) => LATENCY_BOUNDS.filter((bound) => ms > bound).length;
const repeat = (count, ms) => new Array(count).fill(ms);
const percentile = (values, part) => values.toSorted((a, b) => a - b)[Math.round(part * values.length) - 1];

/** The lines for some intervals, each of which has the latencies of its requests by route. */
function linesFor(...intervals) {
  const [table, statsd] = [new RequestHistograms(), new StatsdLines('')];
  return intervals.flatMap((routes) => {
    for (const [route, latencies] of Object.entries(routes)) {
      for (const ms of latencies) table.add(route, 'a', 200, false, ms);
    }
    const samples = table
      .series()
      .map(({ route, buckets, totalMs }) => ({ labels: { route }, value: totalMs / 1000, buckets }));
    return statsd.next([{ name: 'time_seconds', type: 'histogram', samples }]);
  });
}

/** Reads timers as the reference server does: a sample rate scales the count, and nothing else. */
function flush(lines, route) {
  const timers = lines
    .filter((line) => line.startsWith(`time.${route}:`))
    .map((line) => /:([\d.]+)\|ms(?:\|@([\d.]+))?$/.exec(line));
  const values = timers.map(([, ms]) => Number(ms));
  return { values, count: sum(timers.map(([, , rate = 1]) => 1 / rate)), mean: sum(values) / values.length };
}

function expectTrue({ values, count, mean }, latencies) {
  expect(count).toBeCloseTo(latencies.length, 2);
  expect(mean).toBeCloseTo(sum(latencies) / latencies.length, 2);
  const buckets = (all) => [0.5, 0.9, 0.99].map((part) => bucketOf(percentile(all, part)));
  expect(buckets(values)).toEqual(buckets(latencies));
}

test.each([
  ['many fast requests and a slow one', [[...repeat(9999, 0.3), 6000]]],
  ['a slow one that ends in a later interval', [repeat(9999, 0.3), [], [6000]]],
  ['one request', [[7]]],
  ['requests beyond the last bucket', [[...repeat(90, 20), ...repeat(10, 120_000)]]],
  ['only such requests', [[45_000, 90_000]]],
  ['more requests than timers', [[...repeat(60_000, 2), ...repeat(9000, 40), ...repeat(1001, 700), 50_000]]],
])('a server finds the count, the mean and the percentiles of %s', (_, intervals) => {
  expectTrue(flush(linesFor(...intervals.map((r) => ({ r }))), 'r'), intervals.flat());
});

test('an interval has at most 20,000 timers, and a quiet route keeps all of its own', () => {
  const routes = { quiet: [1.5, 30, 4000], busy: repeat(30_000, 3), busier: repeat(50_000, 8) };
  const lines = linesFor(routes);
  expect(lines.length).toBeLessThanOrEqual(20_000);
  expect(flush(lines, 'quiet').values).toHaveLength(3);
  for (const [route, latencies] of Object.entries(routes)) expectTrue(flush(lines, route), latencies);
});
