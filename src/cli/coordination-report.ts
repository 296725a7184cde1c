import { isMap } from '../common/json-fields.ts';
import type { CoordinationStatus, GatewayStatus } from '../coordination/status.ts';
import type { OutageStatus } from '../outage/promise-collector.ts';
import { describeTimeLeft, describeWait } from '../telemetry/wording.ts';
import { columns } from './output.ts';

const isText = (value: unknown) => typeof value === 'string';
const isTextOrNull = (value: unknown) => value === null || isText(value);
const isListOf = (value: unknown, isEntry: (entry: unknown) => boolean) => Array.isArray(value) && value.every(isEntry);

/** Whether an answer's `outage` can be printed. */
export function isOutageStatus(value: unknown): value is OutageStatus {
  return isMap(value) && isText(value.mode) && isListOf(value.missing, isText);
}

/** Whether an answer's `coordination` can be printed. */
export function isCoordinationStatus(value: unknown): value is CoordinationStatus {
  const isWait = (wait: unknown) => isMap(wait) && isText(wait.name) && isText(wait.reason);
  const isGateway = (gateway: unknown) =>
    isMap(gateway) && isText(gateway.name) && isText(gateway.address) && isListOf(gateway.differs, isText);
  return (
    isMap(value) &&
    isText(value.store) &&
    isTextOrNull(value.leader) &&
    isListOf(value.waitingFor, isWait) &&
    isListOf(value.gateways, isGateway) &&
    isOutageStatus(value.outage)
  );
}

/** Such as `serving, 4 min 12 s left, no promise from b`. */
export function summarizeOutage({ mode, timeLeft, missing }: OutageStatus): string {
  const left = mode === 'serving' ? [`${describeTimeLeft(timeLeft ?? 0)} left`] : [];
  const promises = missing.length > 0 ? [`no promise from ${missing.join(', ')}`] : [];
  return [mode, ...left, ...promises].join(', ');
}

function gatewayRow(gateway: GatewayStatus, hasStore: boolean): string[] {
  const { name, address, self, leader, leased, version, unreachable, differs } = gateway;
  return [
    name,
    address,
    leader ? 'leader' : 'follower',
    leased ? (hasStore ? 'held' : 'unknown') : 'lapsed',
    String(version ?? '-'),
    self ? 'self' : unreachable === null ? 'yes' : 'no',
    differs.join(',') || '-',
  ];
}

/** What `ringhop members` prints below the members of a coordinated gateway. */
export function describeCoordination(status: CoordinationStatus): string {
  const waits = status.waitingFor.map((wait) => `waiting for ${describeWait(wait)}`);
  const [move = status.moving ? 'under way' : 'none', ...moreWaits] = waits;
  const facts = columns([
    ['store:', status.store],
    ['leader:', status.leader ?? 'none'],
    ['version:', String(status.version ?? 'none')],
    ['move:', move],
    ...moreWaits.map((wait) => ['', wait]),
    ['outage mode:', summarizeOutage(status.outage)],
  ]);
  if (status.gateways.length === 0) return facts;
  const titles = ['GATEWAY', 'ADDRESS', 'ROLE', 'LEASE', 'VERSION', 'REACHABLE', 'DIFFERS'];
  const rows = status.gateways.map((gateway) => gatewayRow(gateway, status.outage.mode === 'off'));
  return `${facts}\n${columns([titles, ...rows])}`;
}
