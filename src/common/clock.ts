// The global of this name is a getter, which each request would call several times.
import { performance } from 'node:perf_hooks';

/** Cancelling one that has fired does nothing. */
export interface Timer {
  cancel(): void;
}

/** Time is passed in, so that retries, gossip and handoff run unchanged in a simulation. */
export interface Clock {
  /** Monotonic milliseconds, comparable between the processes of one machine. */
  now(): number;
  /** Milliseconds since 1970. May jump either way. */
  wall(): number;
  after(ms: number, run: () => void): Timer;
}

/** Gives a number in [0, 1). */
export type Random = () => number;

/** Node fires a longer timeout at once. */
export const LONGEST_TIMEOUT = 2 ** 31 - 1;
const origin = Number(process.hrtime.bigint()) / 1e6 - performance.now();

class SystemTimer implements Timer {
  readonly #handle: NodeJS.Timeout;

  constructor(ms: number, run: () => void) {
    // Node keeps one list per duration, so whole numbers share lists.
    this.#handle = setTimeout(run, Math.min(Math.max(Math.ceil(ms), 0), LONGEST_TIMEOUT));
  }

  cancel(): void {
    clearTimeout(this.#handle);
  }
}

/** The real clock. Its timers keep the process alive. */
export const systemClock: Clock = {
  now: () => origin + performance.now(),
  wall: () => Date.now(),
  after: (ms, run) => new SystemTimer(ms, run),
};
