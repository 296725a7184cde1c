import type { Clock } from '../common/clock.ts';
import { hasField } from '../common/fields.ts';
import type { Body } from './body.ts';
import type { OutboundRequest } from './transport.ts';

/** Measures how long a request's body takes to arrive. That time is not the member's, so no timeout counts it. */
export class UploadTime {
  /** Milliseconds so far. The wait for the next piece is added when that comes, so a stall adds nothing. */
  spent = 0;
  readonly request: OutboundRequest;
  readonly #body: Body;
  readonly #clock: Clock;
  /** Up to when `spent` has been counted. Undefined while nobody takes the body, as in a handoff or between retries. */
  #countedTo: number | undefined;
  #lastProgress = 0;
  #begun = false;

  /** Undefined for a request whose body is at hand. */
  static of(request: OutboundRequest, clock: Clock): UploadTime | undefined {
    return request.body?.ended === false ? new UploadTime(request, request.body, clock) : undefined;
  }

  private constructor(request: OutboundRequest, body: Body, clock: Clock) {
    this.request = request;
    this.#body = body;
    this.#clock = clock;
    body.onProgress = () => {
      this.#begun = true;
      this.#lastProgress = clock.now();
      this.#count();
    };
  }

  /** The client has paused for longer than it may. */
  get stalled(): boolean {
    const limit = this.request.traits?.bodyTimeout;
    return limit !== undefined && this.#awaitsClient() && this.#clock.now() - this.#lastProgress >= limit;
  }

  /** Call when something begins to take the body. */
  start(): void {
    this.#countedTo = this.#clock.now();
    this.#lastProgress = this.#countedTo;
  }

  stop(): void {
    this.countPause();
    this.#countedTo = undefined;
  }

  /** Counts the wait for the next piece so far, if it is a pause that the client is allowed. Says whether it is. */
  countPause(): boolean {
    const allowed = this.#awaitsClient() && !this.stalled;
    if (allowed) this.#count();
    return allowed;
  }

  #awaitsClient(): boolean {
    const { traits, headers } = this.request;
    if (this.#countedTo === undefined || this.#body.ended) return false;
    // Either end of a gRPC stream may be quiet for as long as it likes.
    if (traits?.grpc) return true;
    // A program's own stream has no limit on pauses but the timeout.
    if (traits?.bodyTimeout === undefined) return false;
    // A client that expects a 100 is waiting for the member.
    return this.#body.starved && (this.#begun || !hasField(headers, 'expect'));
  }

  #count(): void {
    if (this.#countedTo === undefined) return;
    const now = this.#clock.now();
    this.spent += now - this.#countedTo;
    this.#countedTo = now;
  }
}
