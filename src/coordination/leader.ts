// What the leader writes next. Nothing here has any effect, or depends on the time.
import { isDeepStrictEqual } from 'node:util';
import type { RingSettings, RingSettingsByName } from '../membership/build-rings.ts';
import { diffMembers, hasChanges, isWorking } from '../membership/source.ts';
import type { Ring } from '../ring/ring.ts';
import { type Assignment, MAX_GATEWAYS, type RegisteredGateway, ringNamed } from './assignment.ts';
import type { GatewayList, GatewaySettings } from './gateway-settings.ts';
import { type BuiltPlacement, planPlacement } from './placement.ts';
import type { LeaseRecord } from './records.ts';
import type { StoreView } from './store-view.ts';

/** The entry of a gateway that is listed from that version on. */
export function entryOf(
  { id, name, address, pod, serial, ttl, maxOutage, resigned }: LeaseRecord,
  since: number,
): RegisteredGateway {
  return { id, name, address, pod, serial, since, ttl, maxOutage, resigned };
}

/** The next version's gateways: those that are there, each under its latest lease, less `stopped`, and the newcomers. */
export function nextGateways(current: Assignment, store: StoreView, stopped: ReadonlySet<string>): RegisteredGateway[] {
  const kept = current.gateways.flatMap((gateway) => {
    const record = store.records.get(gateway.id);
    if (record && record.serial > gateway.serial) return entryOf(record, gateway.since);
    return stopped.has(gateway.id) ? [] : { ...gateway, resigned: gateway.resigned || record?.resigned === true };
  });
  const listed = new Set(current.gateways.map(({ id }) => id));
  // A lease from before the last removal may be one that a gateway left when it took itself off the list.
  const newcomers = [...store.records.values()].filter(
    ({ id, follows, seen }) => !listed.has(id) && follows === current.id && seen >= current.lastRemoval,
  );
  return [...kept, ...newcomers.map((record) => entryOf(record, current.version + 1))].slice(0, MAX_GATEWAYS);
}

/** Notes it in `next` if that lacks a gateway of `current`. */
export function withLastRemoval(next: Assignment, current: Assignment | undefined): Assignment {
  const listed = new Set(next.gateways.map(({ id }) => id));
  return current?.gateways.some(({ id }) => !listed.has(id)) ? { ...next, lastRemoval: next.version } : next;
}

/** Whom a leader hands over to: the oldest of `others` that is running, if possible one that reaches members and has its list. */
export function successorOf(
  others: readonly RegisteredGateway[],
  store: StoreView,
  { checksums }: GatewaySettings,
): LeaseRecord | undefined {
  const leased = others.flatMap((gateway) => (store.hasLease(gateway) && store.records.get(gateway.id)) || []);
  const drawbacks = (record: LeaseRecord): number =>
    (record.reachesNoMember ? 2 : 0) + (record.checksums.members === checksums.members ? 0 : 1);
  return leased.filter(({ resigned }) => !resigned).sort((a, b) => drawbacks(a) - drawbacks(b))[0];
}

/** Whether there are members, and every one fails the gateway's health checks. */
export function reachesNoMember({ members }: GatewayList): boolean {
  return !members.some(isWorking) && members.some(({ status }) => status === 'unhealthy');
}

/**
 * A ring takes new settings only once every gateway that has the ring has them, so neither one mistaken config nor a
 * change of leader in a rollout can move its keys. A ring is there for as long as any gateway has it.
 */
export function agreedRings(current: RingSettingsByName, configs: readonly RingSettingsByName[]): RingSettingsByName {
  const names = new Set(configs.flatMap((rings) => Object.keys(rings)));
  const agreed = (name: string): [string, RingSettings][] => {
    const [first, ...others] = configs.flatMap((rings) => ringNamed(rings, name) ?? []);
    const allAgree = others.every((other) => isDeepStrictEqual(other, first));
    return first ? [[name, allAgree ? first : (ringNamed(current, name) ?? first)]] : [];
  };
  return Object.fromEntries([...names].sort().flatMap(agreed));
}

/** Whether both have the same members in the same states. */
export function isSameList({ members, silent }: GatewayList, list: GatewayList): boolean {
  return !hasChanges(diffMembers(members, list.members)) && isDeepStrictEqual(silent, list.silent);
}

/** `next` with these members and rings, and the move to them begun. Throws a SetupError if the rings are too large. */
export function withPlacement(
  next: Assignment,
  built: BuiltPlacement | undefined,
  { members, silent }: GatewayList,
  rings: RingSettingsByName,
  hasHooks: boolean,
  planned: ReadonlyMap<string, Ring> | undefined,
): { readonly assignment: Assignment; readonly built: BuiltPlacement } {
  const plan = planPlacement(built, { members, rings }, next, planned);
  const { epochs, lingering } = next;
  const previous = hasHooks ? { members: next.members, rings: next.rings, epochs, lingering } : undefined;
  const move = plan.moves && { changed: next.version, previous };
  return { assignment: { ...next, ...plan.placement, silent, ...move }, built: plan.built };
}
