import type { Clock } from '../../common/clock.ts';
import { messageOf, SetupError } from '../../common/errors.ts';
import { pause } from '../../common/waiting.ts';
import type { EtcdClient } from './client.ts';
import { type KeyValue, type RangeReply, toBase64, type WatchEvent } from './messages.ts';

/** A copy of the keys under a prefix, which a watcher keeps up to date. */
export interface WatchedKeys {
  revision: number;
  /** Counts every key, understood or not, since it is compared with etcd's count. */
  readonly size: number;
  /** Throws once there are too many keys. */
  put(kv: KeyValue): void;
  delete(kv: KeyValue): void;
}

/** What a watcher needs, whatever it watches. */
export interface WatchDeps<Cache> {
  readonly client: EtcdClient;
  /** How often the watch is checked against etcd, and the longest wait before another try. */
  readonly interval: number;
  readonly clock: Clock;
  readonly signal: AbortSignal;
  /** For each list, and each revision after it. If it throws, the prefix is listed again. */
  readonly onCache: (cache: Cache) => void;
  readonly onProblem: (problem: string | null) => void;
  /** etcd was down at the start, and now refuses this node in a way that would have stopped it. */
  readonly onFatal: (error: SetupError) => void;
}

interface PrefixWatcherDeps<Cache> extends WatchDeps<Cache> {
  /** Ends in a slash. */
  readonly prefix: string;
  /** The most keys that a cache takes. */
  readonly maxKeys: number;
  readonly newCache: (revision: number) => Cache;
  /** Rejects for a list that must not be given out. */
  readonly checkList?: (cache: Cache) => Promise<void>;
}

const FIRST_RETRY = 50;

/** Lists a prefix and watches from that revision. Whatever goes wrong, compaction included, it lists again. */
export class PrefixWatcher<Cache extends WatchedKeys> {
  readonly #deps: PrefixWatcherDeps<Cache>;
  readonly #range: object;
  #hasListed = false;
  /** The wait before the next list. It doubles until a check finds the watch up to date. */
  #retry = FIRST_RETRY;

  constructor(deps: PrefixWatcherDeps<Cache>) {
    this.#deps = deps;
    // "0" is the character after the slash.
    this.#range = { key: toBase64(deps.prefix), range_end: toBase64(`${deps.prefix.slice(0, -1)}0`) };
  }

  async start(): Promise<void> {
    const cache = await this.#list().catch((error) => {
      if (error instanceof SetupError) throw error;
      this.#deps.onProblem(messageOf(error));
      return undefined;
    });
    void this.#run(cache);
  }

  async #run(first: Cache | undefined): Promise<void> {
    const { clock, signal, interval, onProblem, onFatal } = this.#deps;
    for (let cache = first; !signal.aborted; cache = undefined) {
      try {
        await this.#follow(cache ?? (await this.#list()));
      } catch (error) {
        onProblem(messageOf(error));
        if (error instanceof SetupError && !this.#hasListed) onFatal(error);
      }
      // Spread out, so that a restarted etcd does not get every list request at once.
      await pause(clock, this.#retry * (0.5 + Math.random() / 2), signal);
      this.#retry = Math.min(this.#retry * 2, interval);
    }
  }

  #read(request: object, signal: AbortSignal): Promise<RangeReply> {
    return this.#deps.client.call('kv/range', { ...this.#range, ...request }, signal);
  }

  async #list(): Promise<Cache> {
    const { maxKeys, newCache, checkList, onCache, signal } = this.#deps;
    const { header, kvs = [] } = await this.#read({ limit: maxKeys + 1 }, signal);
    const cache = newCache(Number(header.revision));
    if (!Number.isSafeInteger(cache.revision)) throw new Error('etcd sent a list without a revision');
    for (const kv of kvs) cache.put(kv);
    await checkList?.(cache);
    this.#hasListed = true;
    onCache(cache);
    return cache;
  }

  async #follow(cache: Cache): Promise<void> {
    const { signal } = this.#deps;
    signal.throwIfAborted();
    const watching = new AbortController();
    const end = (): void => watching.abort();
    signal.addEventListener('abort', end);
    try {
      await Promise.race([this.#watch(cache, watching.signal), this.#detectStall(cache, watching.signal)]);
    } finally {
      signal.removeEventListener('abort', end);
      end();
    }
  }

  async #watch(cache: Cache, signal: AbortSignal): Promise<never> {
    const { client, onProblem } = this.#deps;
    const { endpoint } = client;
    try {
      for await (const reply of client.watch({ ...this.#range, start_revision: String(cache.revision + 1) }, signal)) {
        signal.throwIfAborted();
        if (reply.canceled) throw new Error(reply.cancel_reason ?? 'its revision was compacted');
        this.#apply(cache, reply.events ?? []);
        onProblem(null);
      }
      throw new Error('the server ended it');
    } catch (error) {
      if (!signal.aborted) client.avoid(endpoint);
      throw new Error(`the etcd watch at ${endpoint} failed: ${messageOf(error)}`);
    }
  }

  /** etcd never splits the events of one revision between replies. */
  #apply(cache: Cache, events: readonly WatchEvent[]): void {
    for (const [index, { type, kv }] of events.entries()) {
      const revision = Number(kv.mod_revision);
      if (!(revision > cache.revision)) throw new Error('it sent events out of order');
      if (type === 'DELETE') cache.delete(kv);
      else cache.put(kv);
      if (events[index + 1]?.kv.mod_revision === kv.mod_revision) continue;
      cache.revision = revision;
      this.#deps.onCache(cache);
    }
  }

  /**
   * A quiet watch and a dead one look alike, and etcd's own progress notices come every ten minutes. So ask whether
   * anything has changed, and give up on a watch that has not brought it one interval later.
   */
  async #detectStall(cache: Cache, signal: AbortSignal): Promise<void> {
    const { client, clock, interval } = this.#deps;
    const { endpoint } = client;
    // etcd's revision at the last check, and the cache's if it was behind then.
    let checked = 0;
    let behindAt: number | undefined;
    for (;;) {
      await pause(clock, interval, signal);
      const { revision, size } = cache;
      if (behindAt === revision) {
        client.avoid(endpoint);
        throw new Error(`the etcd watch at ${endpoint} stalled`);
      }
      const { header, count = '0' } = await this.#read({ count_only: true }, signal);
      const latest = Number(header.revision);
      if (client.endpoint !== endpoint || latest < revision) return;
      let behind = Number(count) !== size;
      if (!behind && latest > Math.max(revision, checked)) {
        const newer = { min_mod_revision: String(revision + 1), keys_only: true, limit: 1 };
        behind = (await this.#read(newer, signal)).kvs !== undefined;
      }
      behindAt = behind ? revision : undefined;
      checked = latest;
      if (!behind) this.#retry = FIRST_RETRY;
    }
  }
}
