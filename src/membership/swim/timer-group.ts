import type { Clock, Timer } from '../../common/clock.ts';

/** A timer this late means that the process itself stood still. */
const LATE = 100;
const DAY = 86_400_000;

/** @internal A node's timers, which all end together. */
export class TimerGroup {
  readonly #clock: Clock;
  readonly #running = new Set<Timer>();
  #stopped = false;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  now(): number {
    return this.#clock.now();
  }

  /** Takes any length of time, even Infinity. */
  after(ms: number, run: () => void): Timer {
    if (this.#stopped) return { cancel() {} };
    let rest: Timer | undefined;
    const timer = this.#clock.after(Math.min(ms, DAY), () => {
      this.#running.delete(timer);
      if (ms > DAY) rest = this.after(ms - DAY, run);
      else run();
    });
    this.#running.add(timer);
    return {
      cancel: () => {
        this.#running.delete(timer);
        (rest ?? timer).cancel();
      },
    };
  }

  /** For timeouts that accuse a peer. After a stall Node runs timers first, so this lets it read its sockets. */
  afterPendingReads(ms: number, run: () => void): Timer {
    const due = this.now() + Math.max(ms, 0);
    let timer = this.after(ms, () => {
      if (this.now() - due > LATE) timer = this.after(LATE, run);
      else run();
    });
    return { cancel: () => timer.cancel() };
  }

  stop(): void {
    this.#stopped = true;
    for (const timer of this.#running) timer.cancel();
    this.#running.clear();
  }
}
