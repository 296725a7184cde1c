import type { Clock, Timer } from '../clock.ts';
import { GrpcFraming } from '../http/framing.ts';

/** Nothing on the wire says that a call streams. One whose request or response stays open this long is taken to. */
const STREAM_AFTER = 250;

/** What a relay knows of a gRPC call: whether it is a stream, and where its response may be ended. */
export class GrpcCall {
  readonly framing = new GrpcFraming();
  moving = false;
  readonly #clock: Clock;
  readonly #onStream: () => void;
  #timer: Timer | undefined;

  constructor(clock: Clock, isUploading: () => boolean, onStream: () => void) {
    this.#clock = clock;
    this.#onStream = onStream;
    this.#timer = clock.after(STREAM_AFTER, () => isUploading() && onStream());
  }

  answered(): void {
    this.#timer?.cancel();
    this.#timer = this.#clock.after(STREAM_AFTER, this.#onStream);
  }

  close(): void {
    this.#timer?.cancel();
  }
}
