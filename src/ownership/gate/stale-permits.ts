import type { Clock } from '../../common/clock.ts';
import type { HandoffOptions } from './commands.ts';
import type { GatePermit } from './permit.ts';
import { GOLDEN_RATIO_32 } from './recent-keys.ts';

/** Ends what is still open on keys that have moved: streams within the grace, and the rest at the timeout. */
export class StalePermits {
  options: HandoffOptions;
  readonly #clock: Clock;
  readonly #onTimeout: () => void;
  readonly #permits = new Set<GatePermit>();

  constructor(clock: Clock, options: HandoffOptions, onTimeout: () => void) {
    this.#clock = clock;
    this.options = options;
    this.#onTimeout = onTimeout;
  }

  get size(): number {
    return this.#permits.size;
  }

  positions(): number[] {
    return [...new Set(Array.from(this.#permits, (permit) => permit.position))];
  }

  /** Starts the permit's timeout. It never calls the listener before it returns, so it is safe within a loop. */
  add(permit: GatePermit): void {
    if (permit.stale) return;
    const cutTimer = this.#clock.after(this.options.timeout, () => {
      this.#onTimeout();
      cut(permit);
    });
    permit.stale = { since: this.#clock.now(), cutTimer, moveTimer: undefined, isCut: false };
    this.#permits.add(permit);
    if (permit.isStream) this.scheduleMove(permit);
  }

  /**
   * Picks the moment within the grace at which a stream is ended. It is a hash of the position, and not random: the new
   * owner admits nobody to a position until all its streams have ended, so they should end together, in every worker.
   * Otherwise the clients that reconnect first would pile up in its queue.
   */
  scheduleMove({ stale, position, listener }: GatePermit): void {
    if (stale === undefined || stale.isCut) return;
    const grace = Math.min(this.options.streamGrace, this.options.timeout / 2);
    const due = stale.since + (grace * (Math.imul(position, GOLDEN_RATIO_32) >>> 0)) / 2 ** 32;
    stale.moveTimer = this.#clock.after(Math.max(due - this.#clock.now(), 0), () => listener.moved());
  }

  delete(permit: GatePermit): void {
    cancelTimers(permit);
    this.#permits.delete(permit);
  }

  cutWhere(matches: (permit: GatePermit) => boolean): void {
    for (const permit of [...this.#permits]) if (matches(permit)) cut(permit);
  }

  close(): void {
    for (const permit of this.#permits) cancelTimers(permit);
  }
}

function cancelTimers({ stale }: GatePermit): void {
  stale?.cutTimer.cancel();
  stale?.moveTimer?.cancel();
}

function cut(permit: GatePermit): void {
  if (permit.state !== 'open' || permit.stale === undefined || permit.stale.isCut) return;
  permit.stale.isCut = true;
  cancelTimers(permit);
  permit.listener.cut();
}
