import type { OutageStatus } from '../outage/promise-collector.ts';
import { isSameMember, type Member } from '../ring/member.ts';

/**
 * `alive` and `suspect` members own keys. `unhealthy` (its service is down) and `faulty` (it is gone without a word)
 * keep only their keys on `pinned` rings. `leave` and `tombstone` own none.
 */
export type MemberStatus = 'alive' | 'suspect' | 'unhealthy' | 'faulty' | 'leave' | 'tombstone';

/** A member as its source lists it, whether or not it owns keys. */
export interface MemberRecord extends Member {
  readonly status: MemberStatus;
}

/** A new list, and how it differs from the one before. Members are matched by name. */
export interface MembershipChange {
  /** The whole list, sorted by name. */
  readonly members: readonly MemberRecord[];
  readonly added: readonly MemberRecord[];
  readonly updated: readonly MemberRecord[];
  readonly removed: readonly MemberRecord[];
  /** Rises with every change, in the same order at every node. Only etcd has one. */
  readonly revision?: number;
}

/** What every source emits. */
export interface MembershipEvents {
  /** Sent for the first list, even an empty one, and then only when something differs. */
  change: MembershipChange;
  /** The source failed or gave nonsense, and the last good list stands. Null once it has recovered. */
  problem: string | null;
  /** The source works, but there is something that its operator should know. It is logged. */
  warning: string;
  /** A source that was down at the start has since refused this node, as for a wrong password, before any list. */
  fatal: Error;
  /** etcd only: this member may serve until that `Clock.now()`, safely before its lease can lapse. */
  lease: { readonly validUntil: number };
  /** etcd only: this member has begun or ceased to serve without etcd. Sent when `mode` changes. */
  outage: OutageStatus;
}

/** How a node enters and leaves a list that members write themselves. */
export interface Registration {
  /** Enters the list, or changes this node's entry. Works again after `leave`. */
  announce(self: Member, status: 'alive' | 'unhealthy'): Promise<void>;
  /** Turns the entry to `leave` and tells peers at once. The source goes on watching until it is closed. */
  leave(): Promise<void>;
}

type MembershipEventHandler<Name extends keyof MembershipEvents> = (payload: MembershipEvents[Name]) => unknown;

/** Where a node learns who is in the cluster: a static list, a file, DNS, etcd, gossip or the program's own. */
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
  /** etcd only, on a member. */
  readonly outage?: OutageStatus | undefined;
  /** etcd only: tells peers that serve without etcd that they need this member's promise no more. */
  resign?(): Promise<void>;
  close(): Promise<void>;
}

/** `alive` or `suspect`, so that it owns keys on every kind of ring. */
export function isWorking({ status }: MemberRecord): boolean {
  return status === 'alive' || status === 'suspect';
}

/** The members that own keys on a ring. On a `pinned` ring a failure never moves a key, so the failed stay. */
export function owningMembers(records: readonly MemberRecord[], ownership: string): MemberRecord[] {
  const hasFailed = ({ status }: MemberRecord): boolean => status === 'unhealthy' || status === 'faulty';
  return records.filter((record) => isWorking(record) || (ownership === 'pinned' && hasFailed(record)));
}

/** What turns one list into another. Both must be sorted by name. */
export function diffMembers(before: readonly MemberRecord[], members: readonly MemberRecord[]): MembershipChange {
  // One change of a long list leaves both its ends as they were.
  const shorter = Math.min(before.length, members.length);
  let [head, tail] = [0, 0];
  while (head < shorter && isSameRecord(before[head], members[head])) head++;
  while (head + tail < shorter && isSameRecord(before.at(-1 - tail), members.at(-1 - tail))) tail++;
  const rest = new Map(before.slice(head, before.length - tail).map((member) => [member.name, member]));
  const added: MemberRecord[] = [];
  const updated: MemberRecord[] = [];
  for (const member of members.slice(head, members.length - tail)) {
    const old = rest.get(member.name);
    rest.delete(member.name);
    if (old === undefined) added.push(member);
    else if (!isSameRecord(old, member)) updated.push(member);
  }
  return { members, added, updated, removed: [...rest.values()] };
}

/** A new revision alone does not count. */
export function hasChanges({ added, updated, removed }: MembershipChange): boolean {
  return added.length + updated.length + removed.length > 0;
}

/** The same member in the same state. */
export function isSameRecord(a: MemberRecord | undefined, b: MemberRecord | undefined): boolean {
  return a === b || (a?.status === b?.status && isSameMember(a, b));
}
