import type { Clock } from '../common/clock.ts';
import { messageOf } from '../common/errors.ts';
import { Wakeup } from '../common/waiting.ts';
import { renewalInterval } from '../outage/timing.ts';
import { leaseNameOf } from './assignment.ts';
import type { Store, StoreLease } from './store.ts';

interface OwnLeaseDeps {
  readonly store: Store;
  readonly clock: Clock;
  readonly id: string;
  readonly ttl: number;
  /** What the lease of that serial should hold. Undefined while this gateway should have none. */
  record(serial: number): string | undefined;
  /** `current` or `problem` may differ. */
  changed(): void;
}

/** A lease, and when its last renewal was sent: the store cannot have started counting any earlier. */
export interface RenewedLease {
  readonly serial: number;
  readonly requestedAt: number;
}

const RETRY = 200;

/** Keeps a gateway's lease in the store, and takes a new one when it has lapsed. One loop makes every call. */
export class OwnLease {
  current: RenewedLease | undefined;
  /** Of the last call, if it failed. */
  error: unknown;
  readonly #deps: OwnLeaseDeps;
  readonly #loop: Promise<void>;
  #lease: StoreLease | undefined;
  #serial = 0;
  /** The record that the store is known to have. */
  #written: string | undefined;
  readonly #wakeup = new Wakeup();
  #closed = false;

  constructor(deps: OwnLeaseDeps) {
    this.#deps = deps;
    // Deferred, as `record` may need whoever is making this object.
    this.#loop = Promise.resolve().then(() => this.#run());
  }

  get problem(): string | undefined {
    return this.error === undefined ? undefined : `cannot renew the lease: ${messageOf(this.error)}`;
  }

  /** Call when the record may differ. */
  refresh(): void {
    if (this.error === undefined && this.#deps.record(this.#serial) !== this.#written) this.#wakeup.wake();
  }

  /** Makes no more calls, and leaves the lease to lapse. */
  stop(): void {
    this.#closed = true;
    this.#wakeup.wake();
  }

  /** Call after `stop`, once the gateway has stopped serving. If it fails, the lease lapses by itself. */
  async release(): Promise<void> {
    await this.#loop;
    await this.#lease?.release().catch(() => {});
  }

  async #run(): Promise<void> {
    const { clock, ttl, changed } = this.#deps;
    const interval = renewalInterval(ttl);
    while (!this.#closed) {
      let wait = RETRY;
      try {
        await this.#keep(interval);
        this.error = undefined;
        wait = this.current ? this.current.requestedAt + interval - clock.now() : interval;
      } catch (error) {
        this.error = error;
        // Renewals may be arriving with their answers lost. They would keep the others waiting for a gateway that has stopped.
        if (this.current && clock.now() > this.current.requestedAt + ttl) this.#forget();
      }
      if (this.#closed) return;
      changed();
      await this.#wakeup.pause(clock, wait);
    }
  }

  async #keep(interval: number): Promise<void> {
    const { store, clock, id, record } = this.#deps;
    // It is left to lapse, as the gateway may still be serving on it.
    if (record(this.#serial) === undefined) return this.#forget();
    if (this.#lease && this.current && clock.now() >= this.current.requestedAt + interval) {
      const requestedAt = clock.now();
      if (await this.#lease.renew()) this.current = { serial: this.#serial, requestedAt };
      else this.#forget();
    }
    const serial = this.#lease ? this.#serial : ++this.#serial;
    const text = record(serial);
    if (text === undefined || text === this.#written || this.#closed) return;
    this.#written = undefined;
    if (this.#lease) await this.#lease.update(text);
    else {
      const requestedAt = clock.now();
      this.#lease = await store.lease(leaseNameOf({ id, serial }), text);
      this.current = { serial, requestedAt };
    }
    this.#written = text;
  }

  #forget(): void {
    this.#lease = this.current = this.#written = undefined;
  }
}
