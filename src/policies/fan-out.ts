import type { Clock } from '../common/clock.ts';
import { RinghopError } from '../common/errors.ts';
import { Body, type GatherFailure, type ReplayBudget } from '../forward/body.ts';
import { Deadline } from '../forward/deadline.ts';
import { cancelledError, deadlineError, stalledBodyError } from '../forward/final-errors.ts';
import type { KeyedRequest } from '../forward/transport.ts';
import { UploadTime } from '../forward/upload-time.ts';

/** What hedging and replication share: a body read whole, and a request of its own for each branch. */
export class FanOut {
  readonly request: KeyedRequest;
  readonly #clock: Clock;
  readonly #budget: ReplayBudget;
  readonly #start: number;
  #upload: UploadTime | undefined;
  #whole: Buffer | undefined;
  #deadline: Deadline | undefined;
  #onError: ((error: RinghopError) => void) | undefined;

  constructor(request: KeyedRequest, clock: Clock, budget: ReplayBudget) {
    this.request = request;
    this.#clock = clock;
    this.#budget = budget;
    this.#start = clock.now();
  }

  get bodyBytes(): number {
    return this.#whole?.length ?? 0;
  }

  timeLeft(): number {
    return this.#start + this.request.timeout + (this.#upload?.spent ?? 0) - this.#clock.now();
  }

  /** Calls one of the two, once. */
  gather(onReady: (failure?: Exclude<GatherFailure, 'broken'>) => void, onError: (error: RinghopError) => void): void {
    const { request } = this;
    const { body } = request;
    if (body === undefined) {
      onReady();
      return;
    }
    this.#onError = onError;
    body.takeArrived();
    const upload = UploadTime.of(request, this.#clock);
    this.#upload = upload;
    upload?.start();
    body.gather(this.#budget.perBody, (failure) => {
      if (failure === 'broken') this.#fail(new RinghopError('bad_request', 'the request body broke off'));
      else if (this.#stop() !== undefined) {
        if (failure === undefined) this.#whole = body.whole();
        onReady(failure);
      }
    });
    if (this.#onError === undefined) return;
    const history = { request, member: undefined, fault: undefined, mayHaveRun: false };
    this.#deadline = new Deadline(this.#clock, request.timeout, upload, () =>
      this.#fail(upload?.stalled ? stalledBodyError(history) : deadlineError(history)),
    );
  }

  /** Gives up reading the body, if that is still going on. */
  cancel(): void {
    if (this.#onError !== undefined) this.#fail(cancelledError());
  }

  /** A branch has a body of its own, since it may outlive the request's. */
  branch(): KeyedRequest {
    const { request } = this;
    let { body } = request;
    if (body !== undefined && this.#whole !== undefined) {
      body = new Body(this.#whole, undefined, this.#budget, body.trailers());
    }
    return { ...request, body, timeout: this.timeLeft() };
  }

  #fail(error: RinghopError): void {
    this.#stop()?.(error);
  }

  #stop(): ((error: RinghopError) => void) | undefined {
    const onError = this.#onError;
    this.#onError = undefined;
    this.#deadline?.cancel();
    return onError;
  }
}
