import type { Clock } from '../../common/clock.ts';
import { messageOf, quote, SetupError } from '../../common/errors.ts';
import { pause } from '../../common/waiting.ts';
import { TRUSTED_PART } from '../../outage/timing.ts';
import type { Member } from '../../ring/member.ts';
import type { Registration } from '../source.ts';
import { checkMember } from '../validate.ts';
import { type EtcdClient, NOT_FOUND } from './client.ts';
import { EtcdError } from './connection.ts';
import type { EtcdListing } from './listing.ts';
import {
  createdAt,
  deleteRequest,
  type KeyValue,
  type LeaseReply,
  putRequest,
  type TxnReply,
  toBase64,
  unchangedSince,
} from './messages.ts';
import type { OutageMember } from './outage-member.ts';
import type { PrefixCache } from './prefix-cache.ts';
import { type EtcdKeys, encodeRecord, type LiveStatus } from './records.ts';

interface EtcdRegistrarDeps {
  readonly client: EtcdClient;
  readonly keys: EtcdKeys;
  readonly ttl: number;
  /** How often the lease is renewed. */
  readonly interval: number;
  readonly roster: boolean;
  readonly clock: Clock;
  /** Without it the node writes no registered record, and is listed only for as long as it has its lease. */
  readonly outage: OutageMember | undefined;
  readonly onLease: (requestedAt: number, validUntil: number) => void;
  readonly onProblem: (problem: string | null) => void;
}

interface OwnRecord {
  readonly self: Member;
  readonly status: LiveStatus;
}

const RETRY = 200;
/** etcd looks for lapsed leases twice a second, and a new leader adds an election timeout to each. */
const LAPSE_SLACK = 2000;

interface EtcdLease {
  readonly id: string;
  /** Read before the request was sent: etcd cannot have started counting any earlier. */
  readonly requestedAt: number;
  /** Until when this node may serve: safely before etcd can let the lease lapse. */
  readonly validUntil: number;
}

/** Renews a lease, or is granted one. Undefined when the lease to renew has lapsed. */
export async function extendLease(
  { client, clock, ttl }: EtcdRegistrarDeps,
  id: string | undefined,
  signal: AbortSignal,
): Promise<EtcdLease | undefined> {
  const askedAt = clock.now();
  const reply = await (id === undefined
    ? client.call<LeaseReply>('lease/grant', { TTL: Math.ceil(ttl / 1000) }, signal)
    : client.call<LeaseReply>('lease/keepalive', { ID: id }, signal));
  const granted = Number(reply.TTL) * 1000;
  return granted > 0 ? { id: reply.ID, requestedAt: askedAt, validUntil: askedAt + granted * TRUSTED_PART } : undefined;
}

/** Keeps this node's record in etcd. One loop makes every call, so that writes cannot overtake each other. */
export class EtcdRegistrar implements Registration {
  readonly #deps: EtcdRegistrarDeps;
  readonly #closing = new AbortController();
  /** Aborted to end the loop's pause early. Renewed before each pass, so a request made during one is not missed. */
  #wake = new AbortController();
  /** Started by the first `announce`. */
  #loop: Promise<void> | undefined;
  /** What the last `announce` or `leave` asked for. Each call makes a new object, so identity tells them apart. */
  #wanted: OwnRecord | undefined;
  /** What etcd last accepted, at revision 0 if that left no record. Undefined when it has to be written again. */
  #written: { readonly entry: OwnRecord; readonly revision: number } | undefined;
  /** The calls that wait for the watch to show `#wanted`. An earlier call ends together with the latest. */
  readonly #pending: { resolve(): void; reject(error: SetupError): void }[] = [];
  /** The latest grant or renewal. Undefined before the first, and once etcd no longer knows the lease. */
  #lease: EtcdLease | undefined;
  /** The last one given to `onLease`, so that each renewal is reported once. */
  #reportedLease: EtcdLease | undefined;
  /** What the watch last showed. */
  #observed: { readonly cache: PrefixCache; readonly listing: EtcdListing } | undefined;
  /** Another lease that holds this node's name, and when it must have lapsed if nobody renews it. */
  #nameHolder: { readonly id: string; readonly deadline: number } | undefined;
  /** The write waits for the list to change, or for the watch to catch up. */
  #waitsForList = false;

  constructor(deps: EtcdRegistrarDeps) {
    this.#deps = deps;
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

  /** Call after the `change` for this listing has been sent. */
  observe(cache: PrefixCache, listing: EtcdListing): void {
    this.#observed = { cache, listing };
    this.#checkObserved();
    if (this.#waitsForList) this.#wake.abort();
  }

  async close(): Promise<void> {
    this.#closing.abort();
    this.#wake.abort();
    await this.#loop;
    this.#settlePending();
    const id = this.#lease?.id;
    this.#lease = undefined;
    // If this fails, the lease lapses by itself, and a peer takes the node off the list.
    await this.#deregister(id).catch(() => {});
  }

  async #deregister(lease: string | undefined): Promise<void> {
    const { client, keys, outage } = this.#deps;
    const { signal } = new AbortController();
    const own = outage?.own;
    if (own !== undefined) {
      // Both records go at once: a live record alone would look like that of a node which never promises.
      const key = keys.members + own.member.name;
      const live = { compare: [unchangedSince(key, this.#written?.revision ?? 0)], success: [deleteRequest(key)] };
      const success = [deleteRequest(own.key), { request_txn: live }];
      await client.call('kv/txn', { compare: [createdAt(own.key, own.created)], success }, signal);
    }
    if (lease !== undefined) await client.call('lease/revoke', { ID: lease }, signal);
  }

  #request(entry: OwnRecord): Promise<void> {
    if (this.#closing.signal.aborted) return Promise.resolve();
    this.#wanted = entry;
    this.#deps.outage?.setWantedStatus(entry.status);
    this.#wake.abort();
    this.#loop ??= this.#run();
    return new Promise((resolve, reject) => this.#pending.push({ resolve, reject }));
  }

  #settlePending(error?: SetupError): void {
    for (const { resolve, reject } of this.#pending.splice(0)) {
      if (error === undefined) resolve();
      else reject(error);
    }
  }

  async #run(): Promise<void> {
    const { clock, interval, onProblem } = this.#deps;
    while (!this.#closing.signal.aborted) {
      this.#wake = new AbortController();
      this.#waitsForList = false;
      let wait = RETRY;
      try {
        if (this.#wanted !== undefined) await this.#renewAndWrite(this.#wanted);
        if (this.#nameHolder === undefined && !this.#waitsForList) {
          onProblem(null);
          wait = this.#lease && this.#wanted ? this.#lease.requestedAt + interval - clock.now() : interval;
        }
      } catch (error) {
        if (error instanceof EtcdError && error.status === NOT_FOUND) this.#lease = this.#written = undefined;
        onProblem(`cannot register: ${messageOf(error)}`);
        if (error instanceof SetupError) {
          wait = interval;
          // Give up only if a caller gets the error. After a lost lease nobody waits, so the loop keeps trying.
          if (this.#pending.length > 0 && this.#written === undefined) this.#wanted = this.#nameHolder = undefined;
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
    if (entry.status !== 'leave' || this.#deps.outage?.own)
      this.#lease ??= await extendLease(this.#deps, undefined, signal);
    await this.#write(entry);
    this.#checkObserved();
  }

  /** Writes only if the key is still at revision `over`, so a write that timed out and arrives late undoes nothing. */
  async #write(entry: OwnRecord, over = this.#written?.revision ?? 0): Promise<void> {
    const { client, keys, roster, outage } = this.#deps;
    const { self, status } = entry;
    const key = keys.members + self.name;
    const rosterKey = keys.roster + self.name;
    const leaving = status === 'leave';
    const lease = this.#lease?.id;
    const success = [roster && !leaving ? putRequest(rosterKey, encodeRecord(self)) : deleteRequest(rosterKey)];
    // A node that is already out of the list does not enter it just to leave.
    const enters = lease !== undefined && !(leaving && over === 0 && !outage?.own);
    const compare = [unchangedSince(key, over)];
    if (enters) success.push(putRequest(key, encodeRecord(self, status), lease));
    if (enters && outage !== undefined) {
      const step = outage.registration({ ...self, status }, lease);
      if ('obstacle' in step) return this.#waitForList(step.obstacle);
      compare.push(step.compare);
      success.push(step.put);
    }
    const txn = { compare, success, failure: [{ request_range: { key: toBase64(key) } }] };
    const reply = await client.call<TxnReply>('kv/txn', txn, this.#closing.signal);

    if (!reply.succeeded) {
      const held = reply.responses?.[0]?.response_range?.kvs?.[0];
      // The key is gone, or an earlier write of this node's got through unanswered. Either way it is free to write.
      if (held === undefined || (lease !== undefined && held.lease === lease)) {
        const revision = Number(held?.mod_revision ?? 0);
        if (revision !== over) return this.#write(entry, revision);
        // The registered record is not as the watch last showed it.
        if (compare.length > 1) return this.#waitForList(null);
        throw new Error('etcd refused a write whose condition holds');
      }
      this.#written = undefined;
      if (!leaving) return this.#waitForNameHolder(self.name, held, reply);
    }
    this.#nameHolder = undefined;
    this.#written = { entry, revision: reply.succeeded && enters ? Number(reply.header.revision) : 0 };
  }

  #waitForList(problem: string | null): void {
    this.#waitsForList = true;
    this.#nameHolder = undefined;
    this.#deps.onProblem(problem);
  }

  /** The holder may be this node's last process, whose lease will lapse. Throws once it is plain that it will not. */
  async #waitForNameHolder(name: string, held: KeyValue, { header }: TxnReply): Promise<void> {
    const { client, clock, keys, onProblem } = this.#deps;
    const taken = `the name ${quote(name)} is taken in etcd`;
    if (held.lease === undefined) {
      const key = keys.members + name;
      throw new SetupError(`${taken} by a record without a lease: delete ${key} or set another node.name`);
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

  /** Compares the watch with the last write. The two race, so this runs after each of them. */
  #checkObserved(): void {
    if (this.#written === undefined || this.#observed === undefined || this.#closing.signal.aborted) return;
    const { entry, revision } = this.#written;
    const { cache, listing } = this.#observed;
    const lease = this.#lease;
    // A lease is reported only once the list shows it. So before this node serves again, it has had every change from
    // the time that it was out of the list.
    if (lease !== undefined && lease !== this.#reportedLease && listing.leases.get(entry.self.name) === lease.id) {
      this.#reportedLease = lease;
      this.#deps.onLease(lease.requestedAt, lease.validUntil);
    }
    if (cache.revision < revision) return;
    const { keys, outage } = this.#deps;
    const isRegistered = outage === undefined || outage.own?.leased === true;
    if (revision > 0 && (cache.get(keys.members + entry.self.name)?.modified !== revision || !isRegistered)) {
      // Deleted or overwritten. The loop writes it again at its next renewal, not at once, so two writers cannot spin.
      this.#written = undefined;
    } else if (entry === this.#wanted) this.#settlePending();
  }
}
