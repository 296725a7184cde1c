import { setTimeout as sleep } from 'node:timers/promises';
import { type Clock, LONGEST_TIMEOUT } from './clock.ts';

/** Resolves when the condition holds, or after `timeout` ms. For stopping, where a few ms do not matter. */
export async function waitUntil(condition: () => boolean, timeout: number): Promise<void> {
  const deadline = performance.now() + timeout;
  while (!condition() && performance.now() < deadline) await sleep(10);
}

/** Resolves with the work's result, or with undefined after `timeout` ms. */
export function within<T>(timeout: number, work: Promise<T>): Promise<T | undefined> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(resolve, Math.min(Math.max(timeout, 0), LONGEST_TIMEOUT), undefined);
    work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

/** Resolves after `ms`, or at once when the signal aborts. */
export function pause(clock: Clock, ms: number, signal?: AbortSignal): Promise<void> {
  if (signal?.aborted) return Promise.resolve();
  return new Promise((resolve) => {
    const wake = (): void => {
      timer.cancel();
      signal?.removeEventListener('abort', wake);
      resolve();
    };
    const timer = clock.after(ms, wake);
    signal?.addEventListener('abort', wake);
  });
}

/** Lets one loop pause until there is something to do. */
export class Wakeup {
  #end: (() => void) | undefined;
  #woken = false;

  /** Ends the present pause, or else the next. */
  wake(): void {
    this.#woken = true;
    this.#end?.();
  }

  async pause(clock: Clock, ms: number): Promise<void> {
    if (!this.#woken) {
      const ended = new Promise<void>((resolve) => {
        this.#end = resolve;
      });
      const timer = clock.after(ms, () => this.wake());
      await ended;
      timer.cancel();
    }
    this.#woken = false;
  }
}
