import type { Clock, Timer } from '../common/clock.ts';
import type { Body } from '../forward/body.ts';
import { GrpcFrameScanner } from '../http/codec/frame-scanner.ts';

/** Nothing on the wire says that a call streams. One whose request or response stays open this long is taken to. */
const STREAM_AFTER = 250;

/** What a relay knows of a gRPC call: whether it is a stream, and where its response may be ended. */
export class GrpcCall {
  readonly framing = new GrpcFrameScanner();
  /** Its key has moved, so its response ends after the message under way. */
  moving = false;
  readonly #clock: Clock;
  readonly #onStream: () => void;
  #timer: Timer | undefined;

  constructor(clock: Clock, body: Body | undefined, onStream: () => void) {
    this.#clock = clock;
    this.#onStream = onStream;
    if (body?.ended === false) this.#watch(body, false);
  }

  answered(): void {
    this.#timer?.cancel();
    this.#timer = this.#clock.after(STREAM_AFTER, this.#onStream);
  }

  close(): void {
    this.#timer?.cancel();
  }

  /** Time spent in a handoff or between retries does not count: the request is not being read then. */
  #watch(body: Body, wasAwaited: boolean): void {
    this.#timer = this.#clock.after(STREAM_AFTER, () => {
      if (wasAwaited && body.awaited) this.#onStream();
      else if (!body.ended) this.#watch(body, body.awaited);
    });
  }
}
