import type { Clock } from '../../common/clock.ts';
import { messageOf, quote, SetupError } from '../../common/errors.ts';
import { pause } from '../../common/waiting.ts';
import type { Member } from '../../ring/member.ts';
import type { Registration } from '../source.ts';
import { checkMember } from '../validate.ts';
import { type EtcdClient, NOT_FOUND } from './client.ts';
import { EtcdError } from './connection.ts';
import { type EtcdLease, extendLease } from './lease.ts';
import { type KeyValue, type LeaseReply, type TxnReply, toBase64, unchangedSince } from './messages.ts';
import type { EtcdListing, PrefixCache } from './prefix-cache.ts';
import { type EtcdKeys, encodeRecord, type LiveStatus } from './records.ts';

export interface EtcdRegistrarDeps {
  readonly client: EtcdClient;
  readonly keys: EtcdKeys;
  readonly ttl: number;
  /** How often the lease is renewed. */
  readonly interval: number;
  readonly roster: boolean;
  readonly clock: Clock;
  readonly onLease: (validUntil: number) => void;
  readonly onProblem: (problem: string | null) => void;
}

interface OwnRecord {
  readonly self: Member;
  readonly status: LiveStatus;
}

interface PendingWrite {
  readonly promise: Promise<void>;
  readonly resolve: () => void;
  readonly reject: (error: unknown) => void;
}

const RETRY = 200;
/** etcd looks for lapsed leases twice a second, and a new leader adds an election timeout to each. */
const LAPSE_SLACK = 2000;

/** Keeps this node's record in etcd. One loop makes every call, so that writes cannot overtake each other. */
export class EtcdRegistrar implements Registration {
  readonly #deps: EtcdRegistrarDeps;
  readonly #closing = new AbortController();
  #wake = new AbortController();
  #loop: Promise<void> | undefined;
  #wanted: OwnRecord | undefined;
  #written: { readonly entry: OwnRecord; readonly revision: number } | undefined;
  #pending: PendingWrite | undefined;
  #lease: EtcdLease | undefined;
  #reportedLease: EtcdLease | undefined;
  #observed: { readonly cache: PrefixCache; readonly listing: EtcdListing } | undefined;
  /** Whoever holds this node's name, and when their lease must have lapsed if nobody renews it. */
  #nameHolder: { readonly id: string; readonly deadline: number } | undefined;

  constructor(options: EtcdRegistrarDeps) {
    this.#deps = options;
  }

  /** Resolves once this node has seen its own record, however long etcd is down, or when the source closes. */
  async announce(member: Member, status: 'alive' | 'unhealthy'): Promise<void> {
    const self = checkMember(member);
    const name = this.#wanted?.self.name ?? self.name;
    if (name !== self.name) throw new SetupError(`this node is registered as ${quote(name)} and cannot be renamed`);
    await this.#request({ self, status });
  }

  /** Waits at most one TTL: by then an etcd that cannot be reached has dropped the record. */
  async leave(): Promise<void> {
    if (this.#wanted === undefined) return;
    const done = new AbortController();
    const written = this.#request({ self: this.#wanted.self, status: 'leave' });
    await Promise.race([written, pause(this.#deps.clock, this.#deps.ttl, done.signal)]).finally(() => done.abort());
  }

  /** Call after the `change` for this table has been sent. */
  observe(cache: PrefixCache, listing: EtcdListing): void {
    this.#observed = { cache, listing };
    this.#checkObserved();
  }

  async close(): Promise<void> {
    this.#closing.abort();
    this.#wake.abort();
    await this.#loop;
    this.#settlePending();
    const id = this.#lease?.id;
    this.#lease = undefined;
    // If this fails, the lease lapses by itself.
    if (id) await this.#deps.client.call('lease/revoke', { ID: id }, new AbortController().signal).catch(() => {});
  }

  #request(entry: OwnRecord): Promise<void> {
    if (this.#closing.signal.aborted) return Promise.resolve();
    this.#wanted = entry;
    if (this.#pending === undefined) {
      let settlers = { resolve: () => {}, reject: (_: unknown) => {} };
      const promise = new Promise<void>((resolve, reject) => {
        settlers = { resolve, reject };
      });
      this.#pending = { promise, ...settlers };
    }
    this.#wake.abort();
    this.#loop ??= this.#run();
    return this.#pending.promise;
  }

  #settlePending(error?: SetupError): void {
    if (error === undefined) this.#pending?.resolve();
    else this.#pending?.reject(error);
    this.#pending = undefined;
  }

  async #run(): Promise<void> {
    const { clock, interval, onProblem } = this.#deps;
    while (!this.#closing.signal.aborted) {
      this.#wake = new AbortController();
      let wait = RETRY;
      try {
        if (this.#wanted !== undefined) await this.#renewAndWrite(this.#wanted);
        if (this.#nameHolder === undefined) {
          onProblem(null);
          wait = this.#lease && this.#wanted ? this.#lease.requestedAt + interval - clock.now() : interval;
        }
      } catch (error) {
        if (error instanceof EtcdError && error.status === NOT_FOUND) this.#lease = this.#written = undefined;
        onProblem(`cannot register: ${messageOf(error)}`);
        if (error instanceof SetupError) {
          wait = interval;
          // With nobody to tell, as after a lost lease, the only way back in is to keep trying.
          if (this.#pending && this.#written === undefined) this.#wanted = this.#nameHolder = undefined;
          this.#settlePending(error);
        }
      }
      await pause(clock, wait, this.#wake.signal);
    }
  }

  async #renewAndWrite(entry: OwnRecord): Promise<void> {
    const { clock, interval } = this.#deps;
    const { signal } = this.#closing;
    if (this.#lease !== undefined && clock.now() >= this.#lease.requestedAt + interval) {
      this.#lease = await extendLease(this.#deps, this.#lease.id, signal);
      if (this.#lease === undefined) this.#written = undefined;
      this.#checkObserved();
    }
    if (this.#written?.entry === entry) return;
    if (entry.status !== 'leave') this.#lease ??= await extendLease(this.#deps, undefined, signal);
    await this.#write(entry);
    this.#checkObserved();
  }

  /** Writes only over what it has just seen, so a write that timed out and arrives late can undo nothing. */
  async #write(entry: OwnRecord, over = this.#written?.revision ?? 0): Promise<void> {
    const { client, keys, roster } = this.#deps;
    const { self, status } = entry;
    const key = keys.members + self.name;
    const rosterKey = toBase64(keys.roster + self.name);
    const leaving = status === 'leave';
    const lease = this.#lease?.id;
    const success: object[] = [
      roster && !leaving
        ? { request_put: { key: rosterKey, value: toBase64(encodeRecord(self)) } }
        : { request_delete_range: { key: rosterKey } },
    ];
    // A node that is already out of the list does not enter it just to leave.
    const enters = lease !== undefined && !(leaving && over === 0);
    if (enters)
      success.push({ request_put: { key: toBase64(key), value: toBase64(encodeRecord(self, status)), lease } });
    const txn = { compare: [unchangedSince(key, over)], success, failure: [{ request_range: { key: toBase64(key) } }] };
    const reply = await client.call<TxnReply>('kv/txn', txn, this.#closing.signal);

    if (!reply.succeeded) {
      const held = reply.responses?.[0]?.response_range?.kvs?.[0];
      if (held === undefined || (lease !== undefined && held.lease === lease)) {
        const revision = Number(held?.mod_revision ?? 0);
        if (revision === over) throw new Error('etcd refused a write whose condition holds');
        return this.#write(entry, revision);
      }
      this.#written = undefined;
      if (!leaving) return this.#waitForNameHolder(self.name, held, reply);
    }
    this.#nameHolder = undefined;
    this.#written = { entry, revision: reply.succeeded && enters ? Number(reply.header.revision) : 0 };
  }

  async #waitForNameHolder(name: string, held: KeyValue, { header }: TxnReply): Promise<void> {
    const { client, clock, keys, onProblem } = this.#deps;
    const taken = `the name ${quote(name)} is taken in etcd`;
    if (held.lease === undefined) {
      throw new SetupError(
        `${taken} by a record without a lease: delete ${keys.members}${name} or set another node.name`,
      );
    }
    // An election starts every lease afresh.
    const id = `${held.lease} ${header.raft_term}`;
    if (this.#nameHolder?.id !== id) {
      const reply = await client.call<LeaseReply>('lease/timetolive', { ID: held.lease }, this.#closing.signal);
      this.#nameHolder = { id, deadline: clock.now() + Number(reply.grantedTTL ?? 0) * 1000 + LAPSE_SLACK };
    }
    if (clock.now() > this.#nameHolder.deadline) {
      throw new SetupError(`${taken} by a node that still renews its lease: stop that node or set another node.name`);
    }
    onProblem(`${taken}: waiting for its lease to lapse`);
  }

  /** Acts on what the watch has shown of this node's own record. */
  #checkObserved(): void {
    if (this.#written === undefined || this.#observed === undefined || this.#closing.signal.aborted) return;
    const { entry, revision } = this.#written;
    const { cache, listing } = this.#observed;
    const lease = this.#lease;
    // Every change for which this node has no lease has been sent before it is told that it may serve again.
    if (lease !== undefined && lease !== this.#reportedLease && listing.leases.get(entry.self.name) === lease.id) {
      this.#reportedLease = lease;
      this.#deps.onLease(lease.validUntil);
    }
    if (cache.revision < revision) return;
    if (revision > 0 && cache.row(this.#deps.keys.members + entry.self.name)?.modified !== revision) {
      // Deleted or overwritten. The loop mends it on its next beat, which also keeps two writers from racing.
      this.#written = undefined;
    } else if (entry === this.#wanted) this.#settlePending();
  }
}
