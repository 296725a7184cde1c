import { fromBase64, hasValue, type KeyValue, toBase64, unchangedSince } from '../../membership/etcd/messages.ts';
import type { WatchedKeys } from '../../membership/etcd/prefix-watcher.ts';
import type { StoreSnapshot } from '../store.ts';

/** Nearly all of them are leases, one for each node. */
export const MAX_STORE_KEYS = 4096;

/** The store's keys. They have a folder of their own, so that `membership.etcd` can use the same prefix. */
export class EtcdStoreKeys {
  readonly folder: string;
  readonly assignment: string;
  /** Random, and written with each assignment. Revisions alone come round again when etcd has lost data. */
  readonly writeId: string;
  readonly leases: string;

  /** `prefix` ends in a slash. */
  constructor(prefix: string) {
    this.folder = `${prefix}coordination/`;
    this.assignment = `${this.folder}assignment`;
    this.writeId = `${this.folder}write-id`;
    this.leases = `${this.folder}leases/`;
  }
}

interface StoredValue {
  readonly key: string;
  readonly text: string;
  readonly revision: string;
  readonly leased: boolean;
}

/** A transaction's conditions that the assignment is still the one that a snapshot gave with this token. */
export function tokenConditions(keys: EtcdStoreKeys, token: string | undefined): object[] {
  if (token === undefined) return [unchangedSince(keys.assignment, 0)];
  const colon = token.indexOf(':');
  // Without a write id the assignment was put there by hand.
  if (colon < 0) return [unchangedSince(keys.assignment, Number(token)), unchangedSince(keys.writeId, 0)];
  return [
    unchangedSince(keys.assignment, Number(token.slice(0, colon))),
    hasValue(keys.writeId, token.slice(colon + 1)),
  ];
}

/** A copy of the store's folder at one revision. Keys that it does not know may belong to a later release. */
export class EtcdStoreContents implements WatchedKeys {
  revision: number;
  readonly #keys: EtcdStoreKeys;
  /** By the key in base64, which keeps keys that are not text apart. */
  readonly #values = new Map<string, StoredValue>();

  constructor(keys: EtcdStoreKeys, revision: number) {
    this.#keys = keys;
    this.revision = revision;
  }

  get size(): number {
    return this.#values.size;
  }

  put({ key, value, mod_revision: revision, lease }: KeyValue): void {
    this.#values.set(key, { key: fromBase64(key), text: fromBase64(value), revision, leased: lease !== undefined });
    if (this.size > MAX_STORE_KEYS) {
      throw new Error(`etcd has more than ${MAX_STORE_KEYS} keys under ${this.#keys.folder}`);
    }
  }

  delete({ key }: KeyValue): void {
    this.#values.delete(key);
  }

  /** `unleased` is a key among the leases that has none. It is left out, since it would hold up every move for ever. */
  read(): { readonly snapshot: StoreSnapshot; readonly unleased: string | undefined } {
    const keys = this.#keys;
    const leases = new Map<string, string>();
    let unleased: string | undefined;
    for (const { key, text, leased } of this.#values.values()) {
      if (!key.startsWith(keys.leases)) continue;
      if (leased) leases.set(key.slice(keys.leases.length), text);
      else unleased ??= key;
    }
    const stored = this.#values.get(toBase64(keys.assignment));
    const writeId = this.#values.get(toBase64(keys.writeId));
    const assignment = stored && {
      text: stored.text,
      token: writeId === undefined ? stored.revision : `${stored.revision}:${writeId.text}`,
    };
    return { snapshot: { assignment, leases }, unleased };
  }
}
