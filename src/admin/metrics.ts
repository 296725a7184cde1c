import type { MemberStatus } from '../membership/source.ts';
import type { GossipStats } from '../membership/swim/stats.ts';
import type { Ring } from '../ring/ring.ts';
import { mergeTraffic, processUsage, sum, type TrafficSnapshot } from '../telemetry/traffic.ts';
import { historyOf, type RingCounts } from './cluster-history.ts';
import { coordinationMetrics, outageMetrics } from './coordination-metrics.ts';
import { lingerMetrics } from './lingering.ts';
import { type Metric, metric, samplesBy } from './metric.ts';
import type { NodeState } from './node-state.ts';

const STATUSES: readonly MemberStatus[] = ['alive', 'suspect', 'unhealthy', 'faulty', 'leave', 'tombstone'];
const STARTED_AT = Math.round(performance.timeOrigin / 1000);

/** The sum over all of a node's processes, for the members that are still on a ring. */
export async function totalTraffic(state: NodeState): Promise<TrafficSnapshot> {
  const snapshots = await state.traffic();
  const counted = snapshots.some(({ pids }) => pids.includes(process.pid));
  const total = mergeTraffic(counted ? snapshots : [...snapshots, processUsage()]);
  const names = new Set([...state.rings().values()].flatMap((ring) => ring.owners.map(({ name }) => name)));
  const requests = total.requests.filter(({ member }) => member === '' || names.has(member));
  const memberInflight = Object.fromEntries(Object.entries(total.memberInflight).filter(([name]) => names.has(name)));
  return { ...total, requests, memberInflight };
}

/** Every metric, for Prometheus and StatsD alike. */
export async function collectMetrics(state: NodeState): Promise<Metric[]> {
  // Read before the wait for workers, or StatsD's baseline would swallow what happens meanwhile.
  const [coordination, outage, gossip] = [state.coordination(), state.outage(), state.gossip()];
  const cluster = [
    ...clusterMetrics(state),
    ...(coordination ? coordinationMetrics(coordination) : []),
    ...(outage ? outageMetrics(outage) : []),
    ...(gossip ? gossipMetrics(gossip) : []),
  ];
  const traffic = await totalTraffic(state);
  return [
    ...trafficMetrics(traffic),
    ...cluster,
    ...lingerMetrics(state, traffic.totals.forgottenKeys),
    ...processMetrics(traffic),
  ];
}

function trafficMetrics(traffic: TrafficSnapshot): Metric[] {
  const { gauges, totals, policyEvents, requests } = traffic;
  const latency = requests.map(({ buckets, totalMs, ...labels }) => ({ labels, value: totalMs / 1000, buckets }));
  const ended = latency.map(({ labels, buckets }) => ({ labels, value: sum(buckets) }));
  return [
    metric('requests_total', 'Requests that have ended.', ended),
    { name: 'request_duration_seconds', type: 'histogram', help: 'Time to the response head.', samples: latency },
    metric('errors_total', "ringhop's own errors.", samplesBy('code', traffic.errors)),
    metric('forwarder_events_total', "The Forwarder's events.", samplesBy('event', traffic.forwarderEvents)),
    metric(
      'policy_events_total',
      'Events of hedging, replicas, breakers and limits.',
      samplesBy('event', policyEvents),
    ),
    metric('connections', 'Open client connections.', gauges.connections),
    metric('open_requests', 'Requests being served, streams included.', gauges.open),
    metric('inflight', 'Calls under way in the Forwarder, those that wait for a retry included.', gauges.inflight),
    metric('member_inflight', 'Attempts under way at a member.', samplesBy('member', traffic.memberInflight)),
    metric('handoff_waiting_requests', 'Requests that wait for a handoff now.', gauges.waiting),
    metric('handoff_held_requests_total', 'Requests that have waited for a handoff.', totals.held),
    metric('handoff_held_seconds_total', 'Time that requests have waited for a handoff.', totals.heldMs / 1000),
  ];
}

function clusterMetrics(state: NodeState): Metric[] {
  const rings = [...state.rings()];
  const members = state.members();
  const history = historyOf(state);
  const inStatus = (status: MemberStatus) => members.filter((member) => member.status === status).length;
  const statuses = STATUSES.map((status) => ({ labels: { status }, value: inStatus(status) }));
  const byRing = (value: (counts: RingCounts, ring: Ring) => number) =>
    rings.map(([name, ring]) => ({ labels: { ring: name }, value: value(history.of(name), ring) }));
  const sizes = byRing((_, ring) => ring.members.length);
  // 48 bits are exact in a float, and a value, unlike a label, makes no new series at each change.
  const checksums = byRing((_, ring) => Number(`0x${ring.checksum.slice(0, 12)}`));
  const shares = rings.flatMap(([ring, each]) => samplesBy('member', Object.fromEntries(each.shares()), { ring }));
  const timeouts = rings.flatMap(([ring]) => samplesBy('side', history.of(ring).timeouts, { ring }));
  const hookFailures = rings.flatMap(([ring]) => samplesBy('hook', history.of(ring).hookFailures, { ring }));
  const changes = byRing((counts) => counts.changes);
  const handoffs = byRing((counts) => counts.handoffs);
  const handoffTime = byRing((counts) => counts.handoffMs / 1000);
  return [
    metric('ready', '1 while /readyz answers 200.', state.ready),
    metric('draining', '1 once the node has begun to drain.', state.draining),
    metric('membership_problem', '1 while the membership source fails.', state.problem !== null),
    metric('members', 'Members by state.', statuses),
    metric('ring_members', 'Members on a ring.', sizes),
    metric('ring_checksum', "The first 12 hex digits of a ring's checksum, equal at nodes that agree.", checksums),
    metric('ring_share_ratio', "A member's part of a ring.", shares),
    metric('ring_changes_total', 'Changes of a ring.', changes),
    metric('handoffs_total', 'Handoffs that have ended.', handoffs),
    metric('handoff_seconds_total', 'Time that those handoffs took.', handoffTime),
    metric('handoff_timeouts_total', 'Handoffs that ran into handoff.timeout.', timeouts),
    metric('hook_failures_total', 'Failed calls of the release and acquire hooks.', hookFailures),
  ];
}

function gossipMetrics(stats: GossipStats): Metric[] {
  const directions = (received: number, sent: number) => samplesBy('direction', { in: received, out: sent });
  return [
    metric('gossip_messages_total', 'Gossip messages.', directions(stats.messagesIn, stats.messagesOut)),
    metric('gossip_bytes_total', 'Gossip payload.', directions(stats.bytesIn, stats.bytesOut)),
    metric('gossip_rejected_total', 'Gossip messages that were refused.', samplesBy('reason', stats.rejected)),
    metric('gossip_probes_total', 'Probes of peers.', samplesBy('result', stats.probes)),
    metric('gossip_syncs_total', 'Full syncs that this node began.', stats.syncs),
    metric('gossip_refutations_total', 'Times that this node denied being suspect or dead.', stats.refutations),
    metric('gossip_round_trip_seconds', 'The median round trip of recent probes.', stats.roundTrip.median / 1000),
    metric('gossip_local_health', "Lifeguard's score of this node, from 0 (well) to 8.", stats.localHealth),
    metric('gossip_peers', 'Other live nodes, observers included.', stats.peers),
  ];
}

function processMetrics({ totals, gauges, pids }: TrafficSnapshot): Metric[] {
  return [
    metric('processes', "The node's processes, over which the process metrics are summed.", pids.length),
    metric('process_cpu_seconds_total', 'User and system CPU time.', totals.cpuMs / 1000),
    metric('process_busy_seconds_total', 'Time that event loops were not idle.', totals.busyMs / 1000),
    metric('process_resident_memory_bytes', 'Resident memory.', gauges.residentBytes),
    metric('process_heap_used_bytes', 'JavaScript heap in use.', gauges.heapBytes),
    metric('process_start_time_seconds', 'When the node started, since 1970.', STARTED_AT),
  ];
}
