import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Clock, Timer } from '../common/clock.ts';

/** Listening for the body would take it from the application, so its progress is looked at this often instead. */
const UPLOAD_CHECK = 50;

interface HandlerDeadlineDeps {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  readonly clock: Clock;
  readonly timeout: number;
  /** Milliseconds for which the client may pause in its body. */
  readonly bodyTimeout: number;
}

/** How long a handler's caller will still wait. Like its timeout, it stands still while the body is arriving. */
export class HandlerDeadline {
  readonly #deps: HandlerDeadlineDeps;
  #end: number;
  /** Set while the body is arriving. */
  #timer: Timer | undefined;
  #checkedAt = 0;
  #progressAt = 0;
  #bytesRead = 0;

  constructor(time: HandlerDeadlineDeps) {
    this.#deps = time;
    this.#end = time.clock.now() + time.timeout;
  }

  /** Milliseconds. A timeout ends at the response head, and so does this. */
  left(): number {
    if (this.#deps.response.headersSent) return Number.POSITIVE_INFINITY;
    if (this.#timer !== undefined) this.#countUpload();
    return this.#end - this.#deps.clock.now();
  }

  /** Call when the handler may begin to read a body that has not all arrived. */
  watchUpload(): void {
    const { request, clock } = this.#deps;
    this.#checkedAt = clock.now();
    this.#progressAt = this.#checkedAt;
    this.#bytesRead = request.socket.bytesRead;
    this.#schedule();
  }

  close(): void {
    this.#timer?.cancel();
    this.#timer = undefined;
  }

  #schedule(): void {
    this.#timer = this.#deps.clock.after(UPLOAD_CHECK, () => {
      this.#countUpload();
      if (this.#timer !== undefined) this.#schedule();
    });
  }

  #countUpload(): void {
    const { request, clock, bodyTimeout } = this.#deps;
    const now = clock.now();
    const progressed = request.socket.bytesRead !== this.#bytesRead;
    if (progressed) this.#progressAt = now;
    // With a full buffer it is the handler that is slow, and not the client.
    const awaitsClient = !request.complete && request.readableLength < request.readableHighWaterMark;
    if (progressed || (awaitsClient && now - this.#progressAt < bodyTimeout)) this.#end += now - this.#checkedAt;
    this.#checkedAt = now;
    this.#bytesRead = request.socket.bytesRead;
    if (request.complete) this.close();
  }
}
