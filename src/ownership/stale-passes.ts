import type { Clock } from '../clock.ts';
import type { HandoffOptions } from './gate-protocol.ts';
import type { Ticket } from './pass.ts';

const GOLDEN_RATIO_32 = 0x9e3779b1;

/** Ends what is still open on keys that have moved: streams within the grace, and the rest at the timeout. */
export class StalePasses {
  options: HandoffOptions;
  readonly #clock: Clock;
  readonly #onExpiry: () => void;
  readonly #tickets = new Set<Ticket>();

  constructor(clock: Clock, options: HandoffOptions, onExpiry: () => void) {
    this.#clock = clock;
    this.options = options;
    this.#onExpiry = onExpiry;
  }

  get size(): number {
    return this.#tickets.size;
  }

  positions(): number[] {
    return [...new Set(Array.from(this.#tickets, (ticket) => ticket.position))];
  }

  /** Never calls the visitor before it returns. */
  add(ticket: Ticket): void {
    if (ticket.stale) return;
    const cutTimer = this.#clock.after(this.options.timeout, () => {
      this.#onExpiry();
      cut(ticket);
    });
    ticket.stale = { since: this.#clock.now(), cutTimer, moveTimer: undefined, isCut: false };
    this.#tickets.add(ticket);
    if (ticket.isStream) this.scheduleMove(ticket);
  }

  /**
   * The moment comes from the position, not from chance. The new owner admits nobody to a position until all its
   * streams have ended, so they end together, in every worker, and their clients do not pile up in its queue.
   */
  scheduleMove({ stale, position, visitor }: Ticket): void {
    if (stale === undefined || stale.isCut) return;
    const grace = Math.min(this.options.streamGrace, this.options.timeout / 2);
    const due = stale.since + (grace * (Math.imul(position, GOLDEN_RATIO_32) >>> 0)) / 2 ** 32;
    stale.moveTimer = this.#clock.after(Math.max(due - this.#clock.now(), 0), () => visitor.moved());
  }

  delete(ticket: Ticket): void {
    disarm(ticket);
    this.#tickets.delete(ticket);
  }

  cutWhere(matches: (ticket: Ticket) => boolean): void {
    for (const ticket of [...this.#tickets]) if (matches(ticket)) cut(ticket);
  }

  close(): void {
    for (const ticket of this.#tickets) disarm(ticket);
  }
}

function disarm({ stale }: Ticket): void {
  stale?.cutTimer.cancel();
  stale?.moveTimer?.cancel();
}

function cut(ticket: Ticket): void {
  if (ticket.state !== 'open' || ticket.stale === undefined || ticket.stale.isCut) return;
  ticket.stale.isCut = true;
  disarm(ticket);
  ticket.visitor.cut();
}
