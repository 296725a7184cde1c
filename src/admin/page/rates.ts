/** Browser code: rates and percentiles from the difference between two readings of the counters. */
export const RATES: string = `
const WINDOW = 5;
const TREND = 60;
let readings = [];
let trend = [];

function addReading(status) {
  if (status.uptime < readings.at(-1)?.uptime) [readings, trend] = [[], []];
  readings = [...readings.slice(-WINDOW), status];
  if (readings.length > 1) trend = [...trend.slice(1 - TREND), flowBetween(readings.at(-2), status).all];
  return flowBetween(readings[0], status);
}

function flowBetween(then, now) {
  const seconds = (now.uptime - then.uptime) / 1000;
  const rate = (after, before = 0) => (seconds > 0 ? Math.max(after - before, 0) / seconds : undefined);
  const flow = (after, before) => ({
    requests: rate(after.requests, before?.requests),
    failures: rate(after.failures, before?.failures),
    buckets: after.buckets.map((count, index) => Math.max(count - (before?.buckets[index] ?? 0), 0)),
  });
  const earlier = new Map(then.members.map((member) => [member.name, member]));
  const members = new Map(now.members.map((member) => [member.name, flow(member, earlier.get(member.name))]));
  // Summed from the parts, since a total would fall when a member's counts leave with it.
  const parts = [...members.values(), flow(now.unassigned, then.unassigned)];
  const sumOf = (pick) => (seconds > 0 ? total(parts.map(pick)) : undefined);
  const earlierErrors = new Map(then.errors);
  return {
    members,
    retries: rate(now.retries, then.retries),
    errors: new Map(now.errors.map(([code, count]) => [code, rate(count, earlierErrors.get(code))])),
    all: {
      requests: sumOf((part) => part.requests),
      failures: sumOf((part) => part.failures),
      buckets: [0, ...now.latencyBounds].map((_, index) => total(parts.map((part) => part.buckets[index] ?? 0))),
    },
  };
}

function percentile(share, buckets, bounds) {
  let rank = share * total(buckets);
  for (const [index, count] of buckets.entries()) {
    const start = bounds[index - 1] ?? 0;
    if (count > 0 && rank <= count) return start + ((bounds[index] ?? start) - start) * (rank / count);
    rank -= count;
  }
  return undefined;
}
`;
