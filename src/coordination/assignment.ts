import type { RingSettings, RingSettingsByName } from '../membership/build-rings.ts';
import type { MemberRecord } from '../membership/source.ts';
import type { NodeAddress } from '../outage/network.ts';
import type { PeerLocation } from '../outage/registered-peer.ts';
import type { EncodedLingering } from '../ring/lingering.ts';

/** A gateway's entry in the assignment. It outlives the gateway's lease, until the leader takes it off. */
export interface RegisteredGateway extends NodeAddress, PeerLocation {
  readonly name: string;
  /** Counts the leases that its process has taken. It may serve on this one only. */
  readonly serial: number;
  /** The version since which it has been listed without a break. */
  readonly since: number;
  readonly ttl: number;
  readonly maxOutage: number;
  /** Its port is closing, and it takes nobody off the list any more. */
  readonly resigned: boolean;
}

/** All that decides who owns what. */
export interface AssignedPlacement {
  readonly members: readonly MemberRecord[];
  readonly rings: RingSettingsByName;
  /** For each exclusive ring, its encoded EpochTable. */
  readonly epochs: Readonly<Record<string, string>>;
  /** For each ring on which keys linger. Undefined if there is none. */
  readonly lingering?: Readonly<Record<string, EncodedLingering>> | undefined;
}

/** What coordinated gateways act on. Only the leader writes it, but for a gateway that takes the lead or leaves. */
export interface Assignment extends AssignedPlacement {
  /** Random, and chosen with the first version. Versions of different ids cannot be compared. */
  readonly id: string;
  /** `coordination.cluster`. */
  readonly cluster: string | undefined;
  /** `id`, signed with the secret of the last leader to write it. Empty without one. */
  readonly proof: string;
  /** The time of the first version. Epochs count from it, so they go on rising even if the store loses everything. */
  readonly epochBase: number;
  /** Rises with every write, but for one that only raises `settled`. */
  readonly version: number;
  /** The version at which keys last began to move. */
  readonly changed: number;
  /** What `changed` was at the end of the last move. Positions with a later version in `epochs` may be closed. */
  readonly settled: number;
  /** The last version that took a gateway off the list. */
  readonly lastRemoval: number;
  /** Its id. */
  readonly leader: string | undefined;
  /** Oldest first. */
  readonly gateways: readonly RegisteredGateway[];
  /** The names of the `unhealthy` members that do not answer at all. */
  readonly silent: readonly string[];
  /** During a move with hooks: where the keys were, so that a new leader can finish it. */
  readonly previous: AssignedPlacement | undefined;
}

/** The most gateways that one assignment lists. */
export const MAX_GATEWAYS = 1000;
/** An assignment that is written back to a store that has lost it skips this many versions, which some may have seen. */
export const RESTORE_JUMP = 1000;

/** The name of a gateway's lease in the store. */
export function leaseNameOf({ id, serial }: Pick<RegisteredGateway, 'id' | 'serial'>): string {
  return `${id}.${serial}`;
}

/** Whether `a` was written after `b`. They must have the same id. */
export function isLater(
  a: Pick<Assignment, 'version' | 'settled'>,
  b: Pick<Assignment, 'version' | 'settled'>,
): boolean {
  return a.version > b.version || (a.version === b.version && a.settled > b.settled);
}

/** A ring's settings, also where its name is that of a property which every object has. */
export function ringNamed(rings: RingSettingsByName, name: string): RingSettings | undefined {
  return Object.hasOwn(rings, name) ? rings[name] : undefined;
}

/** The members as a handoff sees them, where one that is silent is `faulty`. */
export function handoffRecordsOf({ members, silent }: Pick<Assignment, 'members' | 'silent'>): MemberRecord[] {
  const names = new Set(silent);
  return members.map((member) => (names.has(member.name) ? { ...member, status: 'faulty' } : member));
}
