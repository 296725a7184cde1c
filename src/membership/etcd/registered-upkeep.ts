import type { Clock } from '../../common/clock.ts';
import { messageOf } from '../../common/errors.ts';
import { pause } from '../../common/waiting.ts';
import type { OutageMode } from '../../outage/outage-mode.ts';
import type { EtcdClient } from './client.ts';
import type { EtcdListing, RegisteredEntry } from './listing.ts';
import { createdAt, deleteRequest, putRequest, unchangedSince } from './messages.ts';
import type { PrefixCache } from './prefix-cache.ts';
import { type EtcdKeys, encodeRegistered } from './records.ts';
import { knowsTooFew, removalDelay } from './registered-rules.ts';

/** What a member's watch last showed. `own` is its registered record. */
export interface ObservedList {
  readonly cache: PrefixCache;
  readonly listing: EtcdListing;
  readonly own: RegisteredEntry | undefined;
}

/** `signal` ends all writes. */
export interface RegisteredUpkeepDeps {
  readonly client: EtcdClient;
  readonly keys: EtcdKeys;
  readonly clock: Clock;
  readonly signal: AbortSignal;
  readonly onProblem: (problem: string | null) => void;
}

/** The longest wait for the watch to show what came of a write. */
const RETRY = 200;
/** So many of the largest records fit in one request to etcd. */
const RESTORED_AT_ONCE = 16;

/**
 * Makes the writes that keep the registered records true: puts back those that etcd has lost, deletes those of peers
 * that have stopped, and says whom this member knows. Each is conditional on what the watch showed, so one that is late
 * or repeated does nothing. They have a loop of their own, so that they never hold up a renewal.
 */
export class RegisteredUpkeep {
  readonly #deps: RegisteredUpkeepDeps;
  readonly #mode: OutageMode;
  #observed: ObservedList | undefined;
  /** By id: since when each peer has been removable. */
  #removableSince = new Map<string, number>();
  /** Set from the start of a write until the end of the pause after it, which aborting it cuts short. */
  #writing: AbortController | undefined;

  constructor(deps: RegisteredUpkeepDeps, mode: OutageMode) {
    this.#deps = deps;
    this.#mode = mode;
  }

  observe(observed: ObservedList): void {
    this.#observed = observed;
    this.#writing?.abort();
    this.check();
  }

  /** Starts the next write, if one is due. */
  check(): void {
    const observed = this.#observed;
    if (observed === undefined || this.#writing !== undefined || this.#deps.signal.aborted) return;
    const txn = this.#restoration(observed) ?? this.#removal(observed) ?? this.#acknowledgement(observed);
    if (txn === undefined) this.#deps.onProblem(null);
    else void this.#write(txn);
  }

  close(): void {
    this.#writing?.abort();
  }

  async #write(txn: object): Promise<void> {
    const { client, clock, signal, onProblem } = this.#deps;
    const writing = new AbortController();
    this.#writing = writing;
    try {
      await client.call('kv/txn', txn, signal);
    } catch (error) {
      onProblem(`cannot update the registered members: ${messageOf(error)}`);
    }
    await pause(clock, RETRY, writing.signal);
    this.#writing = undefined;
    this.check();
  }

  #restoration({ listing }: ObservedList): object | undefined {
    const lost = [...listing.registered.values()].filter(({ created }) => created === 0).slice(0, RESTORED_AT_ONCE);
    if (lost.length === 0) return undefined;
    return {
      compare: lost.map(({ key }) => createdAt(key, 0)),
      success: lost.map((entry) => putRequest(entry.key, encodeRegistered(entry))),
    };
  }

  #removal({ cache, listing, own }: ObservedList): object | undefined {
    const now = this.#deps.clock.now();
    // Without etcd the write would fail, and this member could still never promise that peer again.
    const removable = own === undefined || this.#mode.hasStore ? this.#mode.removable() : [];
    this.#removableSince = new Map(removable.map(({ id }) => [id, this.#removableSince.get(id) ?? now]));
    if (removable.length === 0) return undefined;
    const dueSince = now - removalDelay(listing, own);
    const peer = removable.find(({ id }) => (this.#removableSince.get(id) ?? now) <= dueSince);
    const entry = peer && listing.registered.get(peer.name);
    if (peer === undefined || entry === undefined) return undefined;
    this.#mode.willRemove(peer);
    const live = this.#deps.keys.members + peer.name;
    const compare = [unchangedSince(entry.key, entry.modified), unchangedSince(live, cache.get(live)?.modified ?? 0)];
    // Once this member is off the list, the peer serves without its promise.
    if (own !== undefined) compare.push(createdAt(own.key, own.created));
    return { compare, success: [deleteRequest(entry.key)] };
  }

  #acknowledgement({ cache, listing, own }: ObservedList): object | undefined {
    if (!own?.leased || !this.#mode.hasStore || !knowsTooFew(listing, own)) return undefined;
    const put = putRequest(own.key, encodeRegistered({ ...own, knows: cache.revision }));
    return { compare: [unchangedSince(own.key, own.modified)], success: [put] };
  }
}
