import type { EtcdListing, RegisteredEntry } from './listing.ts';
import type { OutageMember } from './outage-member.ts';
import type { CachedKey, PrefixCache } from './prefix-cache.ts';

/**
 * Keeps the registered records that etcd has lost with its data, until they are written back. Their members may still be
 * serving on promises, so a list without them would give their keys a second owner.
 */
export class LostRecords {
  /** Undefined on a node that only watches. */
  readonly #outage: OutageMember | undefined;
  #lost: readonly CachedKey[] = [];
  /** The first node to see etcd's revision go back changes it. */
  #offset: number | undefined;

  constructor(outage: OutageMember | undefined) {
    this.#outage = outage;
  }

  /** Call for every revision, with the list before it. Returns the records to list beside those in the cache. */
  update(cache: PrefixCache, before: EtcdListing | undefined): readonly CachedKey[] {
    const outage = this.#outage;
    const offset = cache.epoch - cache.revision;
    // No peer removes a member that may still serve. That also shows a restore whose revision was moved on.
    const own = outage?.isValid ? outage.own : undefined;
    const hasLostOwn = own !== undefined && own.created > 0 && cache.get(own.key) === undefined;
    const hasLostData = offset !== this.#offset || hasLostOwn;
    this.#offset = offset;
    if (hasLostData && before !== undefined) this.#lost = [...before.registered.values()].map(asLost);
    this.#lost = this.#lost.filter(({ key }) => cache.get(key) === undefined);
    // A member enters the list only once it has written its records back. Its word then counts for a watcher, which
    // writes nothing, and over a list that is older than `maxOutage`, which would bring back members that have left.
    const defers = this.#lost.length > 0 && (outage === undefined || outage.status.timeLeft === 0);
    if (defers && hasLeasedMember(cache)) this.#lost = [];
    return this.#lost;
  }
}

function hasLeasedMember(cache: PrefixCache): boolean {
  return [...cache.values()].some(({ live, lease }) => live !== undefined && lease !== undefined);
}

function asLost({ key, member, id, ttl, maxOutage }: RegisteredEntry): CachedKey {
  // The member may count on its lost lease for one more `ttl`.
  const registered = { member, id, ttl, maxOutage: Math.max(maxOutage, ttl), lease: undefined, knows: 0 };
  return { key, created: 0, modified: 0, lease: undefined, registered };
}
