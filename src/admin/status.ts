import { addBuckets, LATENCY_BOUNDS, type RequestSeries, sum } from '../telemetry/traffic.ts';
import { describeTimeLeft, describeWait } from '../telemetry/wording.ts';
import { publicMember, withOwners } from './api.ts';
import { historyOf } from './cluster-history.ts';
import { lingeringOf } from './lingering.ts';
import { totalTraffic } from './metrics.ts';
import type { NodeState } from './node-state.ts';
import { noticesOf } from './notices.ts';
import { isExclusive } from './owned-ranges.ts';

const NO_REQUESTS = { requests: 0, failures: 0, buckets: [] as number[] };
type RequestTotals = typeof NO_REQUESTS;

function add(totals: RequestTotals, { status, buckets }: RequestSeries): RequestTotals {
  return {
    requests: totals.requests + sum(buckets),
    failures: totals.failures + (status === '5xx' ? sum(buckets) : 0),
    buckets: addBuckets(buckets, totals.buckets),
  };
}

/** All that the status page shows, but for what takes a call to peers. The page works out rates itself. */
export async function statusOf(state: NodeState) {
  const traffic = await totalTraffic(state);
  const byMember = new Map<string, RequestTotals>();
  const totalsOf = (member: string) => byMember.get(member) ?? NO_REQUESTS;
  for (const series of traffic.requests) byMember.set(series.member, add(totalsOf(series.member), series));
  const inflight = new Map(Object.entries(traffic.memberInflight));
  const holdings = state.holdings();
  const { config } = state;
  const [coordination, outage] = [state.coordination(), state.outage()];
  return {
    uptime: performance.now(),
    name: state.name ?? coordination?.name ?? null,
    ready: state.ready,
    draining: state.draining,
    problem: state.problem,
    coordination: coordination ?? null,
    waits: coordination?.waitingFor.map(describeWait) ?? [],
    outage: outage ?? null,
    outageTimeLeft: outage?.mode === 'serving' ? describeTimeLeft(outage.timeLeft ?? 0) : null,
    notices: noticesOf(coordination, outage),
    listen: config.listen,
    source: Object.entries(config.membership).find(([, options]) => options !== undefined)?.[0],
    rings: [...state.rings()].map(([name, ring]) => ({
      name,
      ownership: config.rings[name]?.ownership,
      routed: config.routes.some((route) => route.ring === name),
      algorithm: ring.spec.algorithm,
      shards: ring.spec.shards,
      checksum: ring.checksum,
      settled: holdings.get(name)?.settled ?? !(coordination?.moving && isExclusive(state, name)),
      shares: [...ring.shares()],
    })),
    members: state.members().map((member) => ({
      ...publicMember(member),
      ...totalsOf(member.name),
      inflight: inflight.get(member.name) ?? 0,
    })),
    lingering: lingeringOf(state),
    unassigned: totalsOf(''),
    latencyBounds: LATENCY_BOUNDS,
    gauges: traffic.gauges,
    errors: Object.entries(traffic.errors).filter(([, count]) => count > 0),
    retries: traffic.forwarderEvents.retryAttempt ?? 0,
    hotKeys: config.telemetry.hotKeys > 0 ? withOwners(state, traffic.hotKeys) : null,
    changes: historyOf(state).changes,
  };
}
