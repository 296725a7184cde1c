// What follows for one member from the registered records. `own` is its record, if the list has it.
import type { RegisteredPeer } from '../../outage/registered-peer.ts';
import type { EtcdListing, RegisteredEntry } from './listing.ts';

/** So many peers, and most of them, must be able to take a member off the list as soon as its lease lapses. */
const KNOWN_PEERS = 3;
/** The ms by which each group of members, twice as large as the one before, is later in taking a peer off the list. */
const REMOVAL_STAGGER = 200;

/** A member asks for promises only on a list that has its own record, and so knows all that are older. */
function knows(member: RegisteredEntry, other: RegisteredEntry): boolean {
  // Of a record that was lost, or written back by a peer, the revisions say nothing.
  if (member.lease === undefined || other.created === 0) return false;
  // `knows` is ahead of its own write if the member had yet to notice that etcd's revision went back.
  return other.created <= Math.max(member.created, Math.min(member.knows, member.modified));
}

/** Those that have etcd and are staying, and so will take a lapsed peer off the list. */
function activeMembers({ registered }: EtcdListing): RegisteredEntry[] {
  return [...registered.values()].filter(({ leased, member }) => leased && member.status !== 'leave');
}

/** Every registered process but this one, as outage mode takes them. */
export function registeredPeers({ registered }: EtcdListing, own: RegisteredEntry | undefined): RegisteredPeer[] {
  return [...registered.values()]
    .filter((entry) => entry !== own)
    .map((entry) => {
      const { id, member, ttl, maxOutage, leased } = entry;
      // A removal fails once the record has been written again, even if that was under the same lease.
      const lease = `${entry.lease}@${entry.modified}`;
      const knowsUs = own !== undefined && knows(entry, own);
      return { id, name: member.name, address: member.address, ttl, maxOutage, lease, leased, knowsUs };
    });
}

/** Whether to write `knows` again. Not at every join, which would have every member write. */
export function knowsTooFew(listing: EtcdListing, own: RegisteredEntry): boolean {
  const peers = activeMembers(listing).filter((entry) => entry !== own);
  const known = peers.filter((peer) => knows(own, peer)).length;
  return known < peers.length && (known < KNOWN_PEERS || known <= peers.length / 2);
}

/** How long to leave a removal to older members. A peer that knows this member knows those too. */
export function removalDelay(listing: EtcdListing, own: RegisteredEntry | undefined): number {
  const older = activeMembers(listing).filter(({ created }) => own === undefined || created < own.created);
  return REMOVAL_STAGGER * Math.ceil(Math.log2(older.length + 1));
}

/** The lapsed members that know none of those who have etcd, and so stay listed until they are found gone or time out. */
export function strandedMembers(listing: EtcdListing): RegisteredEntry[] {
  const [oldest] = activeMembers(listing);
  const lapsed = [...listing.registered.values()].filter(({ member }) => listing.lapsed.has(member.name));
  return oldest === undefined ? [] : lapsed.filter((entry) => !knows(entry, oldest));
}

/** The records that keep a process which is not on the list from entering it under that name. */
export function recordsInTheWay({ registered, leases }: EtcdListing, name: string): RegisteredEntry[] {
  const all = [...registered.values()];
  // They may all be cut off and serving on each other's promises. Keys that moved to a newcomer would then only wait.
  if (leases.size === 0 && !all.some(({ leased }) => leased)) return all;
  const namesake = registered.get(name);
  // One that has its lease makes the write fail by itself, which shows whether that lease is still renewed.
  return namesake === undefined || namesake.leased ? [] : [namesake];
}
