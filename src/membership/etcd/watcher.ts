import { putRequest, unchangedSince } from './messages.ts';
import { MAX_KEYS, PrefixCache } from './prefix-cache.ts';
import { PrefixWatcher, type WatchDeps } from './prefix-watcher.ts';
import { type EtcdKeys, encodeOffset } from './records.ts';

interface EtcdWatcherDeps extends WatchDeps<PrefixCache> {
  readonly keys: EtcdKeys;
}

/** Watches the members' records, and sees to it that their epoch never goes back. */
export class EtcdWatcher {
  readonly #deps: EtcdWatcherDeps;
  readonly #watcher: PrefixWatcher<PrefixCache>;
  /** The highest revision given out, its offset included. 0 until the first list. */
  #epoch = 0;

  constructor(deps: EtcdWatcherDeps) {
    this.#deps = deps;
    this.#watcher = new PrefixWatcher({
      ...deps,
      prefix: deps.keys.prefix,
      maxKeys: MAX_KEYS,
      newCache: (revision) => new PrefixCache(deps.keys, revision),
      checkList: (cache) => this.#keepEpochRising(cache),
      onCache: (cache) => this.#deliver(cache),
    });
  }

  start(): Promise<void> {
    return this.#watcher.start();
  }

  async #keepEpochRising(cache: PrefixCache): Promise<void> {
    if (cache.epoch >= this.#epoch) return;
    const { client, keys, signal } = this.#deps;
    // Fencing tokens must never go back, and all nodes must agree on them, so the correction is kept in etcd.
    const compare = [unchangedSince(keys.offset, cache.get(keys.offset)?.modified ?? 0)];
    await client.call('kv/txn', { compare, success: [putRequest(keys.offset, encodeOffset(this.#epoch))] }, signal);
    throw new Error("etcd's revision went back: its data was lost or restored from a backup");
  }

  #deliver(cache: PrefixCache): void {
    if (cache.epoch < this.#epoch) throw new Error(`${this.#deps.keys.offset} was lowered in etcd`);
    this.#epoch = cache.epoch;
    this.#deps.onCache(cache);
  }
}
