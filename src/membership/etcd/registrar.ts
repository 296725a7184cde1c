import type { Clock } from '../../clock.ts';
import { messageOf, SetupError } from '../../errors.ts';
import type { Member } from '../../ring/member.ts';
import { pause } from '../pause.ts';
import type { Registration } from '../source.ts';
import { checkMember, quote } from '../validate.ts';
import { type EtcdClient, NOT_FOUND } from './client.ts';
import { EtcdError } from './connection.ts';
import { extendLease, type Lease } from './lease.ts';
import { type KeyValue, type LeaseReply, type TxnReply, toBase64, unchangedSince } from './messages.ts';
import { encodeRecord, type Keys, type LiveStatus } from './records.ts';
import type { Listing, Table } from './table.ts';

export interface RegistrarOptions {
  readonly client: EtcdClient;
  readonly keys: Keys;
  readonly ttl: number;
  /** How often the lease is renewed. */
  readonly beat: number;
  readonly roster: boolean;
  readonly clock: Clock;
  readonly onLease: (validUntil: number) => void;
  readonly onProblem: (problem: string | null) => void;
}

interface Entry {
  readonly self: Member;
  readonly status: LiveStatus;
}

interface Waiting {
  readonly promise: Promise<void>;
  readonly resolve: () => void;
  readonly reject: (error: unknown) => void;
}

const RETRY = 200;
/** etcd looks for lapsed leases twice a second, and a new leader adds an election timeout to each. */
const LAPSE_SLACK = 2000;

/** Keeps this node's record in etcd. One loop makes every call, so that writes cannot overtake each other. */
export class Registrar implements Registration {
  readonly #options: RegistrarOptions;
  readonly #closing = new AbortController();
  #wake = new AbortController();
  #loop: Promise<void> | undefined;
  #wanted: Entry | undefined;
  #written: { readonly entry: Entry; readonly revision: number } | undefined;
  #waiting: Waiting | undefined;
  #lease: Lease | undefined;
  #toldLease: Lease | undefined;
  #seen: { readonly table: Table; readonly listing: Listing } | undefined;
  /** Whoever holds this node's name, and when their lease must have lapsed if nobody renews it. */
  #rival: { readonly id: string; readonly deadline: number } | undefined;

  constructor(options: RegistrarOptions) {
    this.#options = options;
  }

  /** Resolves once this node has seen its own record, however long etcd is down, or when the source closes. */
  async announce(member: Member, status: 'alive' | 'unhealthy'): Promise<void> {
    const self = checkMember(member);
    const name = this.#wanted?.self.name ?? self.name;
    if (name !== self.name) throw new SetupError(`this node is registered as ${quote(name)} and cannot be renamed`);
    await this.#want({ self, status });
  }

  /** Waits at most one TTL: by then an etcd that cannot be reached has dropped the record. */
  async leave(): Promise<void> {
    if (this.#wanted === undefined) return;
    const done = new AbortController();
    const written = this.#want({ self: this.#wanted.self, status: 'leave' });
    await Promise.race([written, pause(this.#options.clock, this.#options.ttl, done.signal)]).finally(() =>
      done.abort(),
    );
  }

  /** Call after the `change` for this table has been sent. */
  observe(table: Table, listing: Listing): void {
    this.#seen = { table, listing };
    this.#settle();
  }

  async close(): Promise<void> {
    this.#closing.abort();
    this.#wake.abort();
    await this.#loop;
    this.#finish();
    const id = this.#lease?.id;
    this.#lease = undefined;
    // If this fails, the lease lapses by itself.
    if (id) await this.#options.client.call('lease/revoke', { ID: id }, new AbortController().signal).catch(() => {});
  }

  #want(entry: Entry): Promise<void> {
    if (this.#closing.signal.aborted) return Promise.resolve();
    this.#wanted = entry;
    if (this.#waiting === undefined) {
      let settlers = { resolve: () => {}, reject: (_: unknown) => {} };
      const promise = new Promise<void>((resolve, reject) => {
        settlers = { resolve, reject };
      });
      this.#waiting = { promise, ...settlers };
    }
    this.#wake.abort();
    this.#loop ??= this.#run();
    return this.#waiting.promise;
  }

  #finish(error?: SetupError): void {
    if (error === undefined) this.#waiting?.resolve();
    else this.#waiting?.reject(error);
    this.#waiting = undefined;
  }

  async #run(): Promise<void> {
    const { clock, beat, onProblem } = this.#options;
    while (!this.#closing.signal.aborted) {
      this.#wake = new AbortController();
      let wait = RETRY;
      try {
        if (this.#wanted !== undefined) await this.#step(this.#wanted);
        if (this.#rival === undefined) {
          onProblem(null);
          wait = this.#lease && this.#wanted ? this.#lease.askedAt + beat - clock.now() : beat;
        }
      } catch (error) {
        if (error instanceof EtcdError && error.status === NOT_FOUND) this.#lease = this.#written = undefined;
        onProblem(`cannot register: ${messageOf(error)}`);
        if (error instanceof SetupError) {
          wait = beat;
          // With nobody to tell, as after a lost lease, the only way back in is to keep trying.
          if (this.#waiting && this.#written === undefined) this.#wanted = this.#rival = undefined;
          this.#finish(error);
        }
      }
      await pause(clock, wait, this.#wake.signal);
    }
  }

  async #step(entry: Entry): Promise<void> {
    const { clock, beat } = this.#options;
    const { signal } = this.#closing;
    if (this.#lease !== undefined && clock.now() >= this.#lease.askedAt + beat) {
      this.#lease = await extendLease(this.#options, this.#lease.id, signal);
      if (this.#lease === undefined) this.#written = undefined;
      this.#settle();
    }
    if (this.#written?.entry === entry) return;
    if (entry.status !== 'leave') this.#lease ??= await extendLease(this.#options, undefined, signal);
    await this.#write(entry);
    this.#settle();
  }

  /** Writes only over what it has just seen, so a write that timed out and arrives late can undo nothing. */
  async #write(entry: Entry, over = this.#written?.revision ?? 0): Promise<void> {
    const { client, keys, roster } = this.#options;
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
      if (!leaving) return this.#awaitRival(self.name, held, reply);
    }
    this.#rival = undefined;
    this.#written = { entry, revision: reply.succeeded && enters ? Number(reply.header.revision) : 0 };
  }

  async #awaitRival(name: string, held: KeyValue, { header }: TxnReply): Promise<void> {
    const { client, clock, keys, onProblem } = this.#options;
    const taken = `the name ${quote(name)} is taken in etcd`;
    if (held.lease === undefined) {
      throw new SetupError(
        `${taken} by a record without a lease: delete ${keys.members}${name} or set another node.name`,
      );
    }
    // An election starts every lease afresh.
    const id = `${held.lease} ${header.raft_term}`;
    if (this.#rival?.id !== id) {
      const reply = await client.call<LeaseReply>('lease/timetolive', { ID: held.lease }, this.#closing.signal);
      this.#rival = { id, deadline: clock.now() + Number(reply.grantedTTL ?? 0) * 1000 + LAPSE_SLACK };
    }
    if (clock.now() > this.#rival.deadline) {
      throw new SetupError(`${taken} by a node that still renews its lease: stop that node or set another node.name`);
    }
    onProblem(`${taken}: waiting for its lease to lapse`);
  }

  /** Acts on what the watch has shown of this node's own record. */
  #settle(): void {
    if (this.#written === undefined || this.#seen === undefined || this.#closing.signal.aborted) return;
    const { entry, revision } = this.#written;
    const { table, listing } = this.#seen;
    const lease = this.#lease;
    // Every change for which this node has no lease has been sent before it is told that it may serve again.
    if (lease !== undefined && lease !== this.#toldLease && listing.leases.get(entry.self.name) === lease.id) {
      this.#toldLease = lease;
      this.#options.onLease(lease.validUntil);
    }
    if (table.revision < revision) return;
    if (revision > 0 && table.row(this.#options.keys.members + entry.self.name)?.modified !== revision) {
      // Deleted or overwritten. The loop mends it on its next beat, which also keeps two writers from racing.
      this.#written = undefined;
    } else if (entry === this.#wanted) this.#finish();
  }
}
