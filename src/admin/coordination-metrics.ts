import type { CoordinationStatus, GatewayStatus, SharedSetting } from '../coordination/status.ts';
import type { OutageStatus } from '../outage/promise-collector.ts';
import { type Metric, metric, samplesBy } from './metric.ts';

const SHARED_SETTINGS: readonly SharedSetting[] = ['routes', 'rings', 'hooks', 'members'];

/** Only a gateway with `coordination` has these. */
export function coordinationMetrics(status: CoordinationStatus): Metric[] {
  const { gateways, waitingFor } = status;
  const count = (matches: (gateway: GatewayStatus) => boolean) => gateways.filter(matches).length;
  const isLeader = gateways.some(({ self, leader }) => self && leader);
  const withoutLease = count(({ leased }) => !leased);
  const unreachable = count((gateway) => gateway.unreachable !== null);
  const differing = SHARED_SETTINGS.map((setting) => ({
    labels: { setting },
    value: count(({ differs }) => differs.includes(setting)),
  }));
  // A gateway that has restarted is listed twice for a while, and no series may be. The later entry counts.
  const versions = samplesBy('gateway', Object.fromEntries(gateways.map(({ name, version }) => [name, version ?? 0])));
  const waits = new Map(waitingFor.map(({ name, reason }) => [`${reason} ${name}`, { name, reason }]));
  const waiting = [...waits.values()].map((labels) => ({ labels, value: 1 }));
  return [
    metric('coordination_serving', '1 while this gateway is registered and knows the assignment.', status.serving),
    metric('coordination_is_leader', '1 at the leader.', isLeader),
    metric('coordination_has_leader', '1 while this gateway knows of a leader.', status.leader !== null),
    metric('coordination_version', "The assignment's version, or 0 before the first.", status.version ?? 0),
    metric('coordination_gateways', 'Registered gateways.', gateways.length),
    metric('coordination_gateways_without_lease', 'Registered gateways whose lease has lapsed.', withoutLease),
    metric('coordination_gateways_unreachable', 'Gateways that this one cannot reach.', unreachable),
    metric('coordination_gateways_differing', "Gateways whose config differs from this one's.", differing),
    metric('coordination_gateway_version', 'The last version that a gateway is known to have taken up.', versions),
    metric('coordination_moving', '1 while keys are changing hands.', status.moving),
    {
      ...metric('coordination_waiting_for', '1 for each gateway or member that a move waits for.', waiting),
      endsAtZero: true,
    },
    metric('coordination_problem', '1 while something is wrong with the store.', status.problem !== null),
  ];
}

/** For a coordinated gateway, and a member on `membership.etcd`. */
export function outageMetrics({ mode, timeLeft, missing }: OutageStatus): Metric[] {
  const modes = samplesBy('mode', { off: 0, serving: 0, stopped: 0, [mode]: 1 });
  const left = timeLeft === null ? [] : timeLeft / 1000;
  return [
    metric('outage_mode', '1 for the mode that the node is in.', modes),
    {
      ...metric('outage_remaining_seconds', 'Time until maxOutage has passed, during an outage.', left),
      endsAtZero: true,
    },
    metric('outage_missing_promises', 'Nodes that did not give their promise when last asked.', missing.length),
  ];
}
