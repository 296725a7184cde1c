import type { GatewayStatus, MoveWait, SharedSetting } from '../coordination/status.ts';
import type { OutageStatus } from '../outage/promise-collector.ts';

/** How many names one line gives. */
const MAX_NAMES = 5;

const EFFECT_OF_DIFFERENCE: Readonly<Record<SharedSetting, string>> = {
  routes: 'one request may go to different members',
  rings: 'new ring settings wait until all have them',
  members: 'keys may move when the leader changes',
  hooks: "only the leader's hooks are called",
};

const AWAITED: Readonly<Record<MoveWait['reason'], (name: string) => string>> = {
  version: (name) => `gateway ${name} to take up the version`,
  requests: (name) => `gateway ${name} to finish its requests on moved keys`,
  fenced: (name) => `gateway ${name}, which has lost its lease, to be fenced`,
  release: (name) => `the release hook of member ${name}`,
  acquire: (name) => `the acquire hook of member ${name}`,
};

/** The first few names, and how many more there are. */
export function abbreviate(names: readonly string[]): string {
  return (
    names.slice(0, MAX_NAMES).join(', ') + (names.length > MAX_NAMES ? ` and ${names.length - MAX_NAMES} more` : '')
  );
}

/** Such as `4 min 12 s`. */
export function describeTimeLeft(ms: number): string {
  const seconds = Math.round(ms / 1000);
  const parts = { h: Math.floor(seconds / 3600), min: Math.floor(seconds / 60) % 60, s: seconds % 60 };
  const shown = Object.entries(parts).flatMap(([unit, amount]) => (amount > 0 ? `${amount} ${unit}` : []));
  return shown.join(' ') || '0 s';
}

/** Follows "waiting for". */
export function describeWait({ name, reason }: MoveWait): string {
  // `ringhop members` may be asking a node of a later release.
  return Object.hasOwn(AWAITED, reason) ? AWAITED[reason](name) : `${name} (${reason})`;
}

/** Which gateways differ from this one and where, what follows, and what to do. */
export function describeDifferences(gateways: readonly Pick<GatewayStatus, 'name' | 'differs'>[]): string {
  const where = abbreviate(gateways.map(({ name, differs }) => `${name} (${differs.join(', ')})`));
  const effects = new Set(gateways.flatMap(({ differs }) => differs.flatMap((key) => EFFECT_OF_DIFFERENCE[key] ?? [])));
  const effect = effects.size > 0 ? `, so ${[...effects].join(', and ')}` : '';
  return `this gateway's config differs from that of ${where}${effect}: give all gateways the same config`;
}

/** Which gateways this one cannot reach and why, what follows, and what to do. */
export function describeUnreachable(
  gateways: readonly Pick<GatewayStatus, 'name' | 'address' | 'unreachable'>[],
): string {
  const which = abbreviate(gateways.map(({ name, address, unreachable }) => `${name} at ${address} (${unreachable})`));
  return `cannot reach gateway ${which}, so an outage of the store would stop this one: check the address, the network and the secret`;
}

/** Why a node whose outage mode is `stopped` serves nothing, and what to do. */
export function describeStop({ timeLeft, missing }: OutageStatus): string {
  const start = 'this node cannot renew its lease, and';
  if (timeLeft === 0) return `${start} maxOutage has passed: bring the store back`;
  if (missing.length === 0) return `${start} not every other node has promised: bring the store back`;
  return `${start} has no promise from ${abbreviate(missing)}: bring back either the store or every node`;
}

/** What outage mode means while it is `serving`, and what to do. `limit` says when it ends. */
export function describeOutageMode({ missing }: OutageStatus, limit: string): string {
  const risk = missing.length > 0 ? `; it has no promise from ${abbreviate(missing)}, and is about to stop` : '';
  return `this node cannot renew its lease, and serves on the other nodes' promises while changes wait: bring the store back ${limit}${risk}`;
}
