import type { Clock, Timer } from '../../common/clock.ts';

/** Leaves room for this many handoffs between two etcd revisions. */
const EPOCHS_PER_REVISION = 2 ** 20;

/** A member's right to serve under etcd, which runs out unless it is renewed. */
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
 * Makes epochs, the fencing tokens, as a Lamport clock: a new owner's is above any that a previous owner used. A
 * previous owner that lives is asked, and its reply carries its highest epoch. One that has died is given up only at a
 * later etcd revision than any it saw while it served, and each revision starts a higher block of epochs.
 */
export class EpochClock {
  /** The last epoch that this member made, or the start of its revision's block. */
  #own = 0;
  /** The highest epoch in any peer's message. */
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
