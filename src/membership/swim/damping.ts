import type { Timer } from '../../clock.ts';
import type { Timers } from './timers.ts';

// As in BGP (RFC 2439), each flap adds 1 to a penalty that decays. Three flaps in about half a minute suppress
// a member, and so do steady flaps less than 44 s apart. The ceiling lets it back at most two minutes after the last.
const HALF_LIFE = 60_000;
const SUPPRESS = 2.5;
const REUSE = 1;
const CEILING = 4;

/**
 * A member keeps its own score, and says so in its own record, so all nodes agree on whether it is damped.
 * @internal
 */
export class Damper {
  readonly #timers: Timers;
  readonly #changed: (damped: boolean) => void;
  #penalty = 0;
  #at = 0;
  #release: Timer | undefined;

  constructor(timers: Timers, changed: (damped: boolean) => void) {
    this.#timers = timers;
    this.#changed = changed;
  }

  get damped(): boolean {
    return this.#release !== undefined;
  }

  flapped(): void {
    const now = this.#timers.now();
    const wasDamped = this.damped;
    this.#penalty = Math.min(this.#penalty * 2 ** ((this.#at - now) / HALF_LIFE) + 1, CEILING);
    this.#at = now;
    if (!wasDamped && this.#penalty < SUPPRESS) return;
    this.#release?.cancel();
    this.#release = this.#timers.after(HALF_LIFE * Math.log2(this.#penalty / REUSE), () => {
      this.#release = undefined;
      this.#changed(false);
    });
    if (!wasDamped) this.#changed(true);
  }
}
