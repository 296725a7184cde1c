import { messageOf, quote } from '../common/errors.ts';
import { type Assignment, leaseNameOf, type RegisteredGateway } from './assignment.ts';
import { decodeAssignment, decodeLease, type LeaseRecord } from './records.ts';
import type { StoreSnapshot } from './store.ts';

/** One snapshot of the store, with its records read. */
export class StoreView {
  /** Undefined if there is none, or it cannot be read. */
  readonly assignment: Assignment | undefined;
  readonly token: string | undefined;
  /** Why the assignment cannot be read. */
  readonly unreadable: string | undefined;
  /** By the gateway's id: the record of its latest lease. */
  readonly records = new Map<string, LeaseRecord>();
  /** Names a lease whose record was skipped, and says why. */
  readonly skipped: string | undefined;
  readonly #snapshot: StoreSnapshot;
  /** By the lease's name. */
  readonly #decoded = new Map<string, LeaseRecord>();

  /** What has not changed since `last` is not read again. */
  constructor(snapshot: StoreSnapshot, last: StoreView | undefined) {
    const before = last ? last.#snapshot : undefined;
    this.#snapshot = snapshot;
    this.token = snapshot.assignment?.token;
    try {
      const text = snapshot.assignment?.text;
      const known = text === before?.assignment?.text ? last?.assignment : undefined;
      this.assignment = text === undefined ? undefined : (known ?? decodeAssignment(text, last?.assignment));
    } catch (error) {
      this.unreadable = messageOf(error);
    }
    for (const [name, text] of snapshot.leases) {
      try {
        const known = last && text === before?.leases.get(name) ? last.#decoded.get(name) : undefined;
        const record = known ?? decodeLease(text);
        if (leaseNameOf(record) !== name) throw new Error('it names another lease');
        this.#decoded.set(name, record);
        if (record.serial > (this.records.get(record.id)?.serial ?? -1)) this.records.set(record.id, record);
      } catch (error) {
        this.skipped ??= `skipped the lease ${quote(name)}: ${messageOf(error)}`;
      }
    }
  }

  /** Whether that very lease is there, readable or not. */
  hasLease(lease: Pick<RegisteredGateway, 'id' | 'serial'>): boolean {
    return this.#snapshot.leases.has(leaseNameOf(lease));
  }
}
