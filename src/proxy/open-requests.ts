import type { Clock } from '../common/clock.ts';
import { RinghopError } from '../common/errors.ts';
import { NO_ASSIGNMENT } from '../forward/final-errors.ts';
import type { Admission } from '../policies/admission.ts';
import type { RequestObserver } from '../telemetry/request-observer.ts';
import type { Relay, RelayDeps } from './relay.ts';

/** The requests that a data plane has open. */
export class OpenRequests implements RelayDeps {
  readonly clock: Clock;
  bodyTimeout = 0;
  count = 0;
  /** A `Clock.now()`. */
  lastArrival = Number.NEGATIVE_INFINITY;
  /** When another node last forwarded one. */
  lastForwarded: number | undefined = undefined;
  /** The port is about to close. */
  refusesForwarded = false;
  /** A coordinated gateway cannot know the assignment. */
  fenced = false;
  readonly #admission: Admission;
  readonly #observer: RequestObserver;
  readonly #streams = new Set<Relay>();
  #endingStreams = false;

  constructor(clock: Clock, admission: Admission, observer: RequestObserver) {
    this.clock = clock;
    this.#admission = admission;
    this.#observer = observer;
  }

  began(relay: Relay): void {
    this.count++;
    this.lastArrival = relay.startedAt;
    this.#observer.begin(relay);
  }

  /** Gives the reason if the node does not take it. */
  admit(relay: Relay): RinghopError | undefined {
    if (relay.forwarded) {
      this.lastForwarded = relay.startedAt;
      if (this.refusesForwarded) return new RinghopError('draining', 'this node is stopping', { retryAfter: 1 });
    }
    if (this.fenced) return NO_ASSIGNMENT;
    const refusal = this.#admission.enter();
    relay.admitted = refusal === undefined;
    return refusal;
  }

  /** A stream is mostly idle, so it counts as a connection and no longer as a request. */
  becameStream(relay: Relay): void {
    this.#leaveAdmission(relay);
    this.#streams.add(relay);
    if (this.#endingStreams) this.clock.after(0, () => relay.over || relay.onMoved());
  }

  ended(relay: Relay): void {
    this.count--;
    this.#leaveAdmission(relay);
    if (relay.isStream) this.#streams.delete(relay);
    this.#observer.end(relay);
  }

  /** Makes every stream's client reconnect, a few at a time. */
  endStreams(grace: number): void {
    this.#endingStreams = true;
    const step = grace / this.#streams.size;
    let delay = 0;
    for (const relay of this.#streams) {
      this.clock.after(delay, () => relay.over || relay.onMoved());
      delay += step;
    }
  }

  #leaveAdmission(relay: Relay): void {
    if (relay.admitted) this.#admission.leave();
    relay.admitted = false;
  }
}
