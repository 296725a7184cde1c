import type { Timer } from '../../common/clock.ts';
import type { TimerGroup } from './timer-group.ts';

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
export class FlapDamper {
  readonly #timers: TimerGroup;
  readonly #changed: (damped: boolean) => void;
  #penalty = 0;
  #lastFlapAt = 0;
  #reuseTimer: Timer | undefined;

  constructor(timers: TimerGroup, changed: (damped: boolean) => void) {
    this.#timers = timers;
    this.#changed = changed;
  }

  get damped(): boolean {
    return this.#reuseTimer !== undefined;
  }

  countFlap(): void {
    const now = this.#timers.now();
    const wasDamped = this.damped;
    this.#penalty = Math.min(this.#penalty * 2 ** ((this.#lastFlapAt - now) / HALF_LIFE) + 1, CEILING);
    this.#lastFlapAt = now;
    if (!wasDamped && this.#penalty < SUPPRESS) return;
    this.#reuseTimer?.cancel();
    this.#reuseTimer = this.#timers.after(HALF_LIFE * Math.log2(this.#penalty / REUSE), () => {
      this.#reuseTimer = undefined;
      this.#changed(false);
    });
    if (!wasDamped) this.#changed(true);
  }
}
