import { quote } from '../../common/errors.ts';
import { type EtcdClient, NOT_FOUND } from '../../membership/etcd/client.ts';
import { EtcdError } from '../../membership/etcd/connection.ts';
import {
  type KeyValue,
  type LeaseReply,
  putRequest,
  type RangeReply,
  type TxnReply,
  toBase64,
  unchangedSince,
} from '../../membership/etcd/messages.ts';
import type { StoreLease } from '../store.ts';

interface EtcdStoreLeaseDeps {
  readonly client: EtcdClient;
  readonly key: string;
  readonly signal: AbortSignal;
}

/** A write is tried again only after one of this lease's own has got in first, which can hardly happen twice. */
const MAX_WRITE_TRIES = 4;

const isUnknownLease = (error: unknown): boolean => error instanceof EtcdError && error.status === NOT_FOUND;

/** One key under an etcd lease of its own. */
export class EtcdStoreLease implements StoreLease {
  readonly #deps: EtcdStoreLeaseDeps;
  readonly #id: string;
  /** The revisions at which the key was created and last written, as far as is known here. 0 before the first write. */
  #created = 0;
  #modified = 0;
  #lost = false;

  private constructor(deps: EtcdStoreLeaseDeps, id: string) {
    this.#deps = deps;
    this.#id = id;
  }

  /** After a rejection the key may be there all the same, until `ttl` has passed. */
  static async grant(deps: EtcdStoreLeaseDeps, ttl: number, text: string): Promise<EtcdStoreLease> {
    const { client, key, signal } = deps;
    const { ID } = await client.call<LeaseReply>('lease/grant', { TTL: Math.ceil(ttl / 1000) }, signal);
    const lease = new EtcdStoreLease(deps, ID);
    await lease.update(text);
    if (lease.#lost) throw new Error(`etcd did not take ${quote(key)}: it is there already, or its lease has lapsed`);
    return lease;
  }

  async renew(): Promise<boolean> {
    if (this.#lost) return false;
    const { client, key, signal } = this.#deps;
    const { TTL } = await client.call<LeaseReply>('lease/keepalive', { ID: this.#id }, signal);
    // Other nodes see the key and not the lease, which lives on when the key is deleted.
    const reply =
      Number(TTL) > 0 ? await client.call<RangeReply>('kv/range', { key: toBase64(key) }, signal) : undefined;
    if (!this.#isOwn(reply?.kvs?.[0])) this.#lost = true;
    return !this.#lost;
  }

  async update(text: string): Promise<void> {
    try {
      for (let tries = 0; !this.#lost; tries++) {
        if (tries === MAX_WRITE_TRIES) throw new Error(`something else keeps writing ${quote(this.#deps.key)} in etcd`);
        if (await this.#put(text)) return;
      }
    } catch (error) {
      if (!isUnknownLease(error)) throw error;
      this.#lost = true;
    }
  }

  async release(): Promise<void> {
    this.#lost = true;
    await this.#deps.client.call('lease/revoke', { ID: this.#id }, this.#deps.signal).catch((error) => {
      if (!isUnknownLease(error)) throw error;
    });
  }

  /** Writes only over the last known revision, so a write that timed out and arrives late undoes and revives nothing. */
  async #put(text: string): Promise<boolean> {
    const { client, key, signal } = this.#deps;
    const txn = {
      compare: [unchangedSince(key, this.#modified)],
      success: [putRequest(key, text, this.#id)],
      failure: [{ request_range: { key: toBase64(key) } }],
    };
    const { succeeded = false, header, responses } = await client.call<TxnReply>('kv/txn', txn, signal);
    const held = responses?.[0]?.response_range?.kvs?.[0];
    if (succeeded) {
      this.#modified = Number(header.revision);
      this.#created ||= this.#modified;
    } else if (this.#isOwn(held)) {
      // An earlier write got through unanswered, or etcd was restored from a backup.
      this.#modified = Number(held.mod_revision);
      this.#created = Number(held.create_revision);
    } else this.#lost = true;
    return succeeded;
  }

  /** A key that was deleted and made again is not, since some snapshot may have lacked it. */
  #isOwn(held: KeyValue | undefined): held is KeyValue {
    return held?.lease === this.#id && (this.#created === 0 || Number(held.create_revision) === this.#created);
  }
}
