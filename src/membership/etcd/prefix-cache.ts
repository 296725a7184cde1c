import { messageOf } from '../../common/errors.ts';
import type { MemberRecord } from '../source.ts';
import { MEMBER_LIMITS } from '../validate.ts';
import { fromBase64, type KeyValue } from './messages.ts';
import { decodeOffset, decodeRecord, decodeRegistered, type EtcdKeys, type RegisteredRecord } from './records.ts';

/** A live, a registered and a roster record for each member, and room for strays. */
export const MAX_KEYS = 3.5 * MEMBER_LIMITS.members;

/** One key under the prefix. */
export interface CachedKey {
  readonly key: string;
  /** The revisions at which it was created and last written. */
  readonly created: number;
  readonly modified: number;
  readonly lease: string | undefined;
  // At most one of these is set: the value, decoded by where the key is, or why it could not be.
  live?: MemberRecord;
  roster?: MemberRecord;
  registered?: RegisteredRecord;
  offset?: number;
  invalid?: string;
}

/** A copy of what is under the prefix at one revision. The list depends on nothing else, so all nodes agree on it. */
export class PrefixCache {
  /** etcd's own revision, without the offset. */
  revision: number;
  readonly #keys: EtcdKeys;
  /** By the key in base64, which keeps keys that are not text apart. */
  readonly #entries = new Map<string, CachedKey>();

  constructor(keys: EtcdKeys, revision: number) {
    this.#keys = keys;
    this.revision = revision;
  }

  get size(): number {
    return this.#entries.size;
  }

  /** The revision that is given out. It keeps rising even after etcd has lost its data. */
  get epoch(): number {
    return this.revision + (this.get(this.#keys.offset)?.offset ?? 0);
  }

  values(): Iterable<CachedKey> {
    return this.#entries.values();
  }

  get(key: string): CachedKey | undefined {
    return this.#entries.get(Buffer.from(key).toString('base64'));
  }

  put(kv: KeyValue): void {
    const { members, roster, registered, offset, prefix } = this.#keys;
    const key = fromBase64(kv.key);
    const text = fromBase64(kv.value);
    const entry: CachedKey = {
      key,
      created: Number(kv.create_revision),
      modified: Number(kv.mod_revision),
      lease: kv.lease,
    };
    try {
      if (key.includes('\ufffd')) throw new Error('its key is not UTF-8');
      if (key.startsWith(members)) entry.live = decodeRecord(key.slice(members.length), text, 'live');
      else if (key.startsWith(roster)) entry.roster = decodeRecord(key.slice(roster.length), text, 'roster');
      else if (key.startsWith(registered)) entry.registered = decodeRegistered(key.slice(registered.length), text);
      else if (key === offset) entry.offset = decodeOffset(text);
      // Other folders may be other clusters, or belong to a later release.
      else if (!key.includes('/', prefix.length)) throw new Error(`records belong under ${members}`);
    } catch (error) {
      entry.invalid = messageOf(error);
    }
    this.#entries.set(kv.key, entry);
    if (this.size > MAX_KEYS) throw new Error(`etcd has more than ${MAX_KEYS} keys under ${prefix}`);
  }

  delete(kv: KeyValue): void {
    this.#entries.delete(kv.key);
  }
}
