import type { Member } from '../ring/member.ts';

/**
 * `alive` and `suspect` members own keys. `unhealthy` (its service is down) and `faulty` (it is gone without a word)
 * keep only their keys on `pinned` rings. `leave` and `tombstone` own none.
 */
export type MemberStatus = 'alive' | 'suspect' | 'unhealthy' | 'faulty' | 'leave' | 'tombstone';

export interface MemberRecord extends Member {
  readonly status: MemberStatus;
}

export interface MembershipChange {
  /** The whole list, sorted by name. */
  readonly members: readonly MemberRecord[];
  readonly added: readonly MemberRecord[];
  readonly updated: readonly MemberRecord[];
  readonly removed: readonly MemberRecord[];
  /** Rises with every change, in the same order at every node. Only etcd has one. */
  readonly revision?: number;
}

export interface MembershipEvents {
  /** Sent for the first list, even an empty one, and then only when something differs. */
  change: MembershipChange;
  /** The source failed or gave nonsense, and the last good list stands. Null once it has recovered. */
  problem: string | null;
  /** The source works, but there is something that its operator should know. It is logged. */
  warning: string;
  /** Before its first list, the source has met what `start` would have rejected with, had it been reachable then. */
  fatal: Error;
  /** etcd only: this member may serve until that `Clock.now()`, safely before its lease can lapse. */
  lease: { readonly validUntil: number };
}

/** How a node enters and leaves a list that members write themselves. */
export interface Registration {
  /** Enters the list, or changes this node's entry. Works again after `leave`. */
  announce(self: Member, status: 'alive' | 'unhealthy'): Promise<void>;
  /** Turns the entry to `leave` and tells peers at once. The source goes on watching until it is closed. */
  leave(): Promise<void>;
}

type MembershipEventHandler<Name extends keyof MembershipEvents> = (payload: MembershipEvents[Name]) => unknown;

export interface MembershipSource {
  on<Name extends keyof MembershipEvents>(event: Name, listener: MembershipEventHandler<Name>): this;
  off<Name extends keyof MembershipEvents>(event: Name, listener: MembershipEventHandler<Name>): this;
  /** Resolves with the next such event. */
  next<Name extends keyof MembershipEvents>(event: Name): Promise<MembershipEvents[Name]>;
  /**
   * Starts watching, as an observer. Rejects with a SetupError only for what waiting cannot mend. It does not wait
   * for a source that is down: the first `change` says that there is a list.
   */
  start(): Promise<void>;
  members(): readonly MemberRecord[];
  /** etcd only: whether that live member of the latest list was written by hand, not by a node. */
  isPlain?(member: MemberRecord): boolean;
  /** Absent where someone else writes the list: static, file and DNS. */
  readonly registration?: Registration;
  close(): Promise<void>;
}

/** The members that own keys on a ring. On a `pinned` ring a failure never moves a key, so the failed stay. */
export function owningMembers(records: readonly MemberRecord[], ownership: string): MemberRecord[] {
  return records.filter(
    ({ status }) =>
      status === 'alive' ||
      status === 'suspect' ||
      (ownership === 'pinned' && (status === 'unhealthy' || status === 'faulty')),
  );
}
