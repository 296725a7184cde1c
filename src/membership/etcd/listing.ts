import { createHash } from 'node:crypto';
import { messageOf, quote } from '../../common/errors.ts';
import type { MemberRecord } from '../source.ts';
import { MEMBER_LIMITS, MemberList } from '../validate.ts';
import type { CachedKey } from './prefix-cache.ts';
import type { EtcdKeys, RegisteredRecord } from './records.ts';

/** A registered record and its key. Both revisions are 0 for one that etcd has lost, and is yet to be given back. */
export interface RegisteredEntry extends RegisteredRecord, Pick<CachedKey, 'key' | 'created' | 'modified'> {
  /** The live record that was written with it is still there. */
  readonly leased: boolean;
}

/** The member list at one revision. `problem` names the records that were skipped. */
export interface EtcdListing {
  readonly members: readonly MemberRecord[];
  /** The lease of each listed member that has one. */
  readonly leases: ReadonlyMap<string, string>;
  /** The members that only their registered record keeps on the list. */
  readonly lapsed: ReadonlySet<string>;
  /** By name, oldest first. */
  readonly registered: ReadonlyMap<string, RegisteredEntry>;
  /** False beside a node that cannot be asked for a promise: it has no registered record, or none that can be read. */
  readonly allPromise: boolean;
  readonly problem: string | null;
}

const oldestFirst = (a: CachedKey, b: CachedKey): number => a.created - b.created || (a.key < b.key ? -1 : 1);

/** Turns the keys under the prefix into the list. It depends on nothing else, so all nodes agree on it. */
export function listingOf(keys: EtcdKeys, cached: readonly CachedKey[]): EtcdListing {
  const entries = cached.toSorted(oldestFirst);
  const liveKeys = new Map(entries.flatMap((entry) => (entry.live ? [[entry.live.name, entry] as const] : [])));
  const registered = new Map<string, RegisteredEntry>();
  const members = new Map<string, MemberRecord>();
  const leases = new Map<string, string>();
  const lapsed = new Set<string>();
  const unique = new MemberList();
  const skipped: string[] = [];
  let allPromise = true;

  const add = (key: string, member: MemberRecord, lease?: string): boolean => {
    try {
      unique.add(member);
    } catch (error) {
      skipped.push(`${quote(key)}: ${messageOf(error)}`);
      return false;
    }
    members.set(member.name, member);
    if (lease !== undefined) leases.set(member.name, lease);
    return true;
  };

  for (const { key, created, modified, registered: record } of entries) {
    if (record === undefined) continue;
    const leased = record.lease !== undefined && liveKeys.get(record.member.name)?.lease === record.lease;
    registered.set(record.member.name, { ...record, key, created, modified, leased });
  }
  // Oldest first, so that a new record cannot push a member out by taking its address. A registered member is as old as
  // its registered record, which a new lease does not change.
  for (const { key, live, lease, registered: record, invalid } of entries) {
    if (invalid !== undefined) {
      skipped.push(`${quote(key)}: ${invalid}`);
      allPromise &&= !key.startsWith(keys.registered);
    } else if (live !== undefined && !registered.get(live.name)?.leased) {
      add(key, live, lease);
      allPromise &&= lease === undefined;
    } else if (record !== undefined) {
      const { name } = record.member;
      const own = liveKeys.get(name);
      if (own === undefined && add(key, asLapsed(record.member))) lapsed.add(name);
      if (own?.live && registered.get(name)?.leased) add(own.key, own.live, own.lease);
    }
  }
  // Listed even if another member now has the address, since dropping one would move pinned keys.
  for (const { key, roster } of entries) {
    if (roster === undefined || members.has(roster.name)) continue;
    if (members.size < MEMBER_LIMITS.members) members.set(roster.name, roster);
    else skipped.push(`${quote(key)}: the list is full`);
  }
  const more = skipped.length > 1 ? ` (and ${skipped.length - 1} more)` : '';
  const problem = skipped.length === 0 ? null : `skipped the etcd record ${skipped[0]}${more}`;
  return { members: [...members.values()], leases, lapsed, registered, allPromise, problem };
}

/** `suspect` owns the same keys as `alive`, so a lease that lapses moves none. */
function asLapsed(member: MemberRecord): MemberRecord {
  return member.status === 'alive' ? { ...member, status: 'suspect' } : member;
}

/** The same for two lists that differ only in who has a lease. */
export function checksumOfListing({ members }: EtcdListing): string {
  const rows = members.map(({ name, address, weight, labels, status }) =>
    JSON.stringify([name, address, weight, labels, status === 'suspect' ? 'alive' : status]),
  );
  return createHash('sha256').update(rows.sort().join()).digest('base64url');
}
