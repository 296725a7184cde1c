import type { Clock, Timer } from '../common/clock.ts';

const SAMPLE_MS = 10;
/** The weight of a new sample: one pause of the collector sheds little, and a backlog is seen in a few turns. */
const SMOOTHING = 0.25;

/** Turns away a part of the requests that grows with the event loop's lag: half at twice the limit, and never all. */
export class LagShedder {
  readonly limit: number;
  readonly #clock: Clock;
  #lag = 0;
  #credit = 0;
  #asked = false;
  #timer: Timer | undefined;

  constructor(limit: number, clock: Clock) {
    this.limit = limit;
    this.#clock = clock;
  }

  admits(): boolean {
    this.#asked = true;
    if (this.#timer === undefined) this.#sample();
    if (this.#lag <= this.limit) return true;
    this.#credit += this.limit / this.#lag;
    if (this.#credit < 1) return false;
    this.#credit--;
    return true;
  }

  close(): void {
    this.#timer?.cancel();
    this.#timer = undefined;
  }

  /** Sampling stops by itself once there are no requests and no lag, so an idle node has no timer. */
  #sample(): void {
    const due = this.#clock.now() + SAMPLE_MS;
    this.#timer = this.#clock.after(SAMPLE_MS, () => {
      this.#lag += SMOOTHING * (Math.max(this.#clock.now() - due, 0) - this.#lag);
      this.#timer = undefined;
      if (this.#asked || this.#lag > this.limit) this.#sample();
      this.#asked = false;
    });
  }
}
