import type { Clock, Timer } from '../../common/clock.ts';

/** Leaves room for this many handoffs between two etcd revisions. */
const EPOCHS_PER_REVISION = 2 ** 20;

/** A member's right to serve, which runs out unless it is renewed. */
export class ServingLease {
  validUntil: number | undefined;
  readonly #clock: Clock;
  readonly #onExpiry: () => void;
  #timer: Timer | undefined;

  constructor(clock: Clock, onExpiry: () => void) {
    this.#clock = clock;
    this.#onExpiry = onExpiry;
  }

  get isValid(): boolean {
    return this.validUntil !== undefined && this.#clock.now() < this.validUntil;
  }

  renew(validUntil: number): void {
    this.validUntil = validUntil;
    this.#timer?.cancel();
    this.#timer = this.#clock.after(validUntil - this.#clock.now(), () => {
      // Node's timers may fire a little early.
      if (this.isValid) this.renew(validUntil);
      else this.#onExpiry();
    });
  }

  close(): void {
    this.#timer?.cancel();
  }
}

/**
 * Fencing tokens, as a Lamport clock. A previous owner that lives is asked, and its reply carries its highest epoch.
 * One that has died is given up only at a later revision than any it saw while it served.
 */
export class EpochClock {
  #own = 0;
  #heard = 0;

  get highest(): number {
    return Math.max(this.#own, this.#heard);
  }

  atRevision(revision: number): void {
    this.#own = Math.max(this.#own, revision * EPOCHS_PER_REVISION);
  }

  observe(epoch: number): void {
    this.#heard = Math.max(this.#heard, epoch);
  }

  next(): number {
    this.#own = Math.max(this.#own, this.#heard + 1);
    return this.#own;
  }
}
