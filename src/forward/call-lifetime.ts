import { setMaxListeners } from 'node:events';
import type { Clock, Timer } from '../common/clock.ts';
import { RinghopError } from '../common/errors.ts';
import { cancelledError } from './final-errors.ts';

/** The request that a call is made for. */
export interface Parent {
  readonly requestId: string | undefined;
  /** It has been answered, or its caller has left. */
  readonly ended: boolean;
  /** Milliseconds that its caller will still wait. Infinite where there is no limit. */
  timeLeft(): number;
  /** Returns the function that stops watching. */
  watchEnd(onEnd: () => void): () => void;
}

/** What may end a call before it has its reply. */
export interface CallLimits {
  readonly signal?: AbortSignal | undefined;
  readonly totalTimeout?: number | undefined;
  /** The `Clock.now()` from which `totalTimeout` counts. Default: now. */
  readonly began?: number;
  readonly parent?: Parent | undefined;
}

/** A request that still waits for its head is given the same deadline. It gets to fail first, as it knows more. */
const GRACE = 3;

/** The reason of an abort that ringhop made itself. */
class OwnAbortReason extends RinghopError {}

/** Ends one call of a program's, with all its requests: at `totalTimeout`, with its parent, or by its own signal. */
export class CallLifetime {
  /** Undefined when nothing can end the call. */
  readonly signal: AbortSignal | undefined;
  readonly #clock: Clock;
  readonly #limits: CallLimits;
  readonly #end: number;
  readonly #aborter: AbortController | undefined;
  readonly #unwatchParent: (() => void) | undefined;
  #timer: Timer | undefined;

  constructor(clock: Clock, limits: CallLimits) {
    const { signal, totalTimeout, parent, began = clock.now() } = limits;
    this.#clock = clock;
    this.#limits = limits;
    this.#end = began + (totalTimeout ?? Number.POSITIVE_INFINITY);
    if ((signal ?? totalTimeout ?? parent) === undefined) return;
    this.#aborter = new AbortController();
    this.signal = this.#aborter.signal;
    // Each part of a scatter listens, which Node would take for a leak.
    setMaxListeners(0, this.signal);
    if (signal?.aborted) this.#onAbort();
    else if (parent?.ended) this.#onParentEnd();
    else {
      signal?.addEventListener('abort', this.#onAbort);
      this.#unwatchParent = parent?.watchEnd(() => this.#onParentEnd());
      this.#checkTime();
    }
  }

  /** Milliseconds; infinite where there is no limit. */
  timeLeft(): number {
    return Math.min(this.#end - this.#clock.now(), this.#limits.parent?.timeLeft() ?? Number.POSITIVE_INFINITY);
  }

  /** Waits for work that takes no signal, but no longer than the call may. */
  async race<T>(work: T | Promise<T>): Promise<T> {
    const { signal } = this;
    if (signal === undefined) return work;
    return new Promise((resolve, reject) => {
      const stop = (): void => reject(explainAbort(cancelledError({ cause: signal.reason }), signal));
      if (signal.aborted) stop();
      else signal.addEventListener('abort', stop);
      Promise.resolve(work)
        .then(resolve, reject)
        .finally(() => signal.removeEventListener('abort', stop));
    });
  }

  close(): void {
    this.#timer?.cancel();
    this.#unwatchParent?.();
    this.#limits.signal?.removeEventListener('abort', this.#onAbort);
  }

  readonly #onAbort = (): void => this.#aborter?.abort(this.#limits.signal?.reason);

  #onParentEnd(): void {
    this.#aborter?.abort(new OwnAbortReason('cancelled', 'the parent request has ended'));
  }

  /** A parent's time may have grown since the timer was set, as it does while its body arrives. */
  #checkTime(): void {
    const left = this.timeLeft();
    if (left === Number.POSITIVE_INFINITY) return;
    if (left > 0) {
      this.#timer = this.#clock.after(left + GRACE, () => this.#checkTime());
      return;
    }
    const { totalTimeout } = this.#limits;
    const why =
      this.#clock.now() >= this.#end
        ? `no whole reply within ${totalTimeout} ms`
        : "the parent request's time has run out";
    this.#aborter?.abort(new OwnAbortReason('deadline', why));
  }
}

/** Says why a request was cancelled, where it was not the program that aborted it. */
export function explainAbort(error: RinghopError, signal: AbortSignal | undefined): RinghopError {
  const reason: unknown = signal?.reason;
  if (error.code !== 'cancelled' || !(reason instanceof OwnAbortReason)) return error;
  return new RinghopError(reason.code, reason.message, { mayHaveRun: error.mayHaveRun, member: error.member });
}
