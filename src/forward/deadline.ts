import type { Clock, Timer } from '../common/clock.ts';
import type { UploadTime } from './upload-time.ts';

/** While a client pauses, the deadline is looked at no more often than this, however little time is left. */
const SHORTEST_RECHECK = 100;

/** A timeout that stands still while the request's body is arriving. A gRPC caller's own deadline never does. */
export class Deadline implements Timer {
  readonly #clock: Clock;
  readonly #upload: UploadTime | undefined;
  readonly #onPassed: () => void;
  /** The `Clock.now()` at which it would pass had the upload taken no time at all. */
  readonly #base: number;
  #timer: Timer;

  constructor(clock: Clock, ms: number, upload: UploadTime | undefined, onPassed: () => void) {
    this.#clock = clock;
    this.#upload = upload;
    this.#onPassed = onPassed;
    this.#base = clock.now() + ms - (upload?.spent ?? 0);
    this.#timer = clock.after(ms, upload === undefined ? onPassed : () => this.#check(upload));
  }

  /** Milliseconds; negative once it has passed. */
  left(): number {
    return Math.min(this.#base + (this.#upload?.spent ?? 0), this.#latest()) - this.#clock.now();
  }

  cancel(): void {
    this.#timer.cancel();
  }

  #latest(): number {
    return this.#upload?.request.traits?.grpcDeadline ?? Number.POSITIVE_INFINITY;
  }

  #check(upload: UploadTime): void {
    const least = upload.countPause() ? Math.min(SHORTEST_RECHECK, this.#latest() - this.#clock.now()) : 0;
    const wait = Math.max(this.left(), least);
    // Node's timers may fire up to a millisecond early.
    if (wait < 1) this.#onPassed();
    else this.#timer = this.#clock.after(wait, () => this.#check(upload));
  }
}
