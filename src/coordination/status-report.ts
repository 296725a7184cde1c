import { isDeepStrictEqual } from 'node:util';
import type { Emitter } from '../common/emitter.ts';
import type { OutageStatus } from '../outage/promise-collector.ts';
import type { Assignment } from './assignment.ts';
import type { GatewaySettings } from './gateway-settings.ts';
import type { MoveTracker } from './move-tracker.ts';
import type { PeerContact } from './peer-contact.ts';
import { MAX_WAITS } from './progress-message.ts';
import type { LeaseRecord } from './records.ts';
import type { CoordinationEvents, CoordinationStatus, GatewayStatus, SharedSetting } from './status.ts';
import type { StoreView } from './store-view.ts';

/** What a coordinator emits for operators. */
export interface StatusEvents extends CoordinationEvents {
  outage: OutageStatus;
}

/** A rollout makes gateways differ for a moment, which is no news. */
const DIFFERENCE_TIME = 1500;

interface GatewayFacts {
  /** This gateway's. */
  readonly id: string;
  readonly settings: GatewaySettings;
  readonly assignment: Assignment | undefined;
  readonly view: StoreView | undefined;
  readonly tracker: MoveTracker | undefined;
  readonly contact: PeerContact;
}

/** The part of a gateway's status that is about all of them. */
export function statusOfGateways(
  facts: GatewayFacts,
): Pick<CoordinationStatus, 'leader' | 'moving' | 'waitingFor' | 'gateways'> {
  const { id, settings, assignment, view, tracker, contact } = facts;
  const gateways = (assignment?.gateways ?? []).map((gateway): GatewayStatus => {
    const record = gateway.id === id ? undefined : view?.records.get(gateway.id);
    return {
      name: gateway.name,
      address: gateway.address,
      self: gateway.id === id,
      leader: gateway.id === assignment?.leader,
      leased: view?.records.has(gateway.id) === true || view?.hasLease(gateway) === true,
      version: tracker?.versionOf(gateway.id) ?? null,
      unreachable: (!gateway.resigned && contact.failureOf(gateway.id)) || null,
      differs: record ? differencesOf(settings, record) : [],
    };
  });
  // One that has no lease and does not answer holds up the next move as well, which is not begun until it is fenced.
  const unfenced = gateways.filter(({ self, leased, unreachable }) => !self && !leased && unreachable !== null);
  const others = tracker?.waitingFor().filter(({ name }) => !unfenced.some((gateway) => gateway.name === name)) ?? [];
  return {
    leader: gateways.find(({ leader, leased }) => leader && leased)?.name ?? null,
    moving: tracker?.isFinished === false,
    waitingFor: [...unfenced.map(({ name }) => ({ name, reason: 'fenced' }) as const), ...others].slice(0, MAX_WAITS),
    gateways,
  };
}

function differencesOf({ rings, checksums }: GatewaySettings, theirs: LeaseRecord): SharedSetting[] {
  const same: Record<SharedSetting, boolean> = {
    routes: checksums.routes === theirs.checksums.routes,
    rings: isDeepStrictEqual(rings, theirs.rings),
    hooks: checksums.hooks === theirs.checksums.hooks,
    members: checksums.members === theirs.checksums.members,
  };
  return (['routes', 'rings', 'hooks', 'members'] as const).filter((setting) => !same[setting]);
}

/** Turns one status after another into events. */
export class StatusAnnouncer {
  readonly #events: Pick<Emitter<StatusEvents>, 'emit'>;
  #last: CoordinationStatus | undefined;
  #differing: { readonly gateways: CoordinationEvents['gatewaysDiffer']['gateways']; readonly since: number };
  #announcedDiffering: CoordinationEvents['gatewaysDiffer']['gateways'] = [];

  constructor(events: Pick<Emitter<StatusEvents>, 'emit'>) {
    this.#events = events;
    this.#differing = { gateways: [], since: 0 };
  }

  announce(status: CoordinationStatus, now: number): void {
    const events = this.#events;
    const last = this.#last;
    const { leader, version, problem, outage } = status;
    this.#last = status;
    if (problem !== (last?.problem ?? null)) events.emit('coordinationProblem', { problem });
    if (outage.mode !== (last?.outage.mode ?? 'off')) events.emit('outage', outage);
    if (version === null) return;
    const namesIn = (each: CoordinationStatus | undefined) => each?.gateways.map(({ name }) => name) ?? [];
    const gateways = namesIn(status);
    if (!isDeepStrictEqual(gateways, namesIn(last))) events.emit('gatewaysChanged', { gateways, version });
    if (leader !== (last?.leader ?? null)) events.emit('leaderChanged', { leader, version });

    const wasUnreachable = new Set(last?.gateways.flatMap((each) => (each.unreachable === null ? [] : each.address)));
    for (const { name, address, leased, unreachable } of status.gateways) {
      const isNews = (unreachable !== null) !== wasUnreachable.has(address);
      if (isNews && leased) events.emit('gatewayUnreachable', { name, address, reason: unreachable });
    }

    const differing = status.gateways.flatMap(({ name, differs }) => (differs.length > 0 ? { name, differs } : []));
    if (!isDeepStrictEqual(differing, this.#differing.gateways)) this.#differing = { gateways: differing, since: now };
    const hasLasted = differing.length === 0 || now - this.#differing.since >= DIFFERENCE_TIME;
    if (!hasLasted || isDeepStrictEqual(differing, this.#announcedDiffering)) return;
    this.#announcedDiffering = differing;
    events.emit('gatewaysDiffer', { gateways: differing });
  }
}
