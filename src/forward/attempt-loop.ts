import type { Clock, Random, Timer } from '../common/clock.ts';
import type { Emitter } from '../common/emitter.ts';
import type { RinghopError } from '../common/errors.ts';
import { NO_HEADERS, type RawHeaders } from '../common/fields.ts';
import { isSameService, type Member } from '../ring/member.ts';
import { LoopAttempt } from './attempt.ts';
import { Deadline } from './deadline.ts';
import { DIVERGED, type MemberPicker, type Picked, type RequestHandle, type ResponseSink } from './dispatch.ts';
import type { ForwarderEvents } from './events.ts';
import {
  deadlineError,
  divergedError,
  faultError,
  finalError,
  notReplayableError,
  stalledBodyError,
} from './final-errors.ts';
import type { Inflight } from './inflight.ts';
import { isIdempotent } from './policy.ts';
import { isSafeToRetry, type RetryAllowance, RetryDecider, type RetryDecision } from './retry-decision.ts';
import type { Fault, KeyedRequest, Transport } from './transport.ts';
import { UploadTime } from './upload-time.ts';

/** What the attempt loops of one Forwarder share. */
export interface AttemptLoopDeps {
  readonly clock: Clock;
  readonly random: Random;
  readonly transport: Transport;
  readonly events: Emitter<ForwarderEvents>;
  readonly inflight: Inflight;
  /** The loops that are between two attempts. */
  readonly waiting: Set<{ wakeIfMoved(): void; wakeFor(name: string): void }>;
  whoAmI(): string | undefined;
}

const NO_OWNER: Fault = { kind: 'unreachable', cause: undefined };

/**
 * Sends one request to a member, and again after each fault for as long as `retry-decision.ts` allows. An event's
 * listener may cancel the request, so `#done` is checked after each event.
 */
export class AttemptLoop<K extends string> implements RequestHandle {
  readonly deps: AttemptLoopDeps;
  readonly request: KeyedRequest<K>;
  readonly sink: ResponseSink;
  attempts = 0;
  member: Member | undefined = undefined;
  fault: Fault | undefined = undefined;
  mayHaveRun = false;
  readonly #picker: MemberPicker<K>;
  readonly #allowance: RetryAllowance | undefined;
  /** Made at the first fault, which most requests never have. */
  #retries: RetryDecider | undefined;
  #attempt: LoopAttempt | undefined;
  #upload: UploadTime | undefined;
  #deadline: Deadline | undefined;
  #attemptDeadline: Deadline | undefined;
  /** The wait before the next attempt. */
  #retryTimer: Timer | undefined;
  /** Of the response that is being passed on. Once it is set, nothing is retried. */
  #status = 0;
  #stream = false;
  #done = false;

  constructor(
    deps: AttemptLoopDeps,
    request: KeyedRequest<K>,
    sink: ResponseSink,
    picker: MemberPicker<K>,
    allowance?: RetryAllowance,
  ) {
    this.deps = deps;
    this.request = request;
    this.sink = sink;
    this.#picker = picker;
    this.#allowance = allowance;
  }

  start(): void {
    const { events, inflight, clock } = this.deps;
    const { request } = this;
    const picked = this.#pick();
    const member = picked === DIVERGED ? undefined : picked;
    if (events.wants('requestForwarded')) events.emit('requestForwarded', { request, member });
    inflight.addRequest(1);
    if (picked === DIVERGED) this.#fail(divergedError(this));
    else if (request.timeout <= 0) this.#fail(deadlineError(this));
    else {
      this.#upload = UploadTime.of(request, clock);
      this.#deadline = new Deadline(clock, request.timeout, this.#upload, () => this.#onDeadline());
      this.#send(member);
    }
  }

  resume(): void {
    this.#attempt?.flight?.resume();
  }

  cancel(): void {
    if (this.#done) return;
    this.#endAttempt();
    this.#fail(finalError('cancelled', 'the request was cancelled', this));
  }

  finish(): void {
    if (this.#status === 0) this.cancel();
    else if (!this.#done) this.succeed(NO_HEADERS);
  }

  markStream(): void {
    this.#stream = true;
    this.#attempt?.flight?.markStream?.();
  }

  /** Ends the wait if the next attempt would go elsewhere than the last. */
  wakeIfMoved(): void {
    if (this.#hasMoved()) this.#retry(true);
  }

  /** Ends the wait if it is for that member to come up, or to take the key. */
  wakeFor(name: string): void {
    const kind = this.fault?.kind;
    if (this.member?.name === name && (kind === 'unreachable' || kind === 'misdirected')) this.#retry(true);
  }

  timeLeft(): number {
    const left = this.#deadline?.left() ?? 0;
    return Math.max(Math.min(left, this.#attemptDeadline?.left() ?? left), 0);
  }

  noteSent(): void {
    this.#upload?.start();
  }

  /** Whether the head is the answer, as opposed to a status that the policy retries. */
  acceptHead(attempt: LoopAttempt): boolean {
    const { request } = this;
    const { status, member } = attempt;
    this.mayHaveRun = true;
    const unwanted = request.policy.retry.onStatus.includes(status) && isIdempotent(request);
    if (unwanted) {
      const fault: Fault = { kind: 'reset', cause: new Error(`the service answered ${status}`) };
      if (this.#decideRetry(fault) === 'retry') {
        this.fault = fault;
        this.#endAttempt();
        this.#wait();
        return false;
      }
      if (this.#done) return false;
    }
    this.#status = status;
    this.#cancelTimers();
    request.body?.commit();
    const retries = this.#retries?.made ?? 0;
    if (retries > 0 && !unwanted) this.deps.events.emit('retrySuccess', { request, member, retries });
    return !this.#done;
  }

  succeed(trailers: RawHeaders): void {
    const { request, attempts } = this;
    const { events } = this.deps;
    this.#endAttempt();
    this.#settle();
    if (events.wants('success')) {
      events.emit('success', { request, member: this.member as Member, status: this.#status, attempts });
    }
    this.sink.onEnd(trailers, attempts);
  }

  handleFault(fault: Fault): void {
    const delivered = fault.kind === 'reset' || fault.kind === 'timeout';
    this.fault = fault;
    if (this.#attempt !== undefined) {
      this.#attempt.fault = fault;
      this.#attempt.sent = delivered;
    }
    this.#endAttempt();

    if (this.#done || (fault.redirected && this.#redirect())) return;
    this.#picker.onFault?.(fault);
    const safe = this.#status === 0 && isSafeToRetry(this.request, fault, this.#failsOver());
    const decision = safe && this.#decideRetry(fault);
    if (decision === 'retry') this.#wait();
    else this.#fail(decision === 'body not replayable' ? notReplayableError(this) : faultError(this));
  }

  /** Each takes a change of the ring, so they need no limit of their own. */
  #redirect(): boolean {
    const { request, member: from } = this;
    const to = this.#picker.pick(request.keys);
    if (from === undefined || to === undefined || to === DIVERGED || isSameService(from, to)) return false;
    this.deps.events.emit('reroute', { request, from, to });
    if (!this.#done) this.#send(to);
    return true;
  }

  #failsOver(): boolean {
    return this.request.policy.retry.reroute && this.#picker.failover;
  }

  #decideRetry(fault: Fault): RetryDecision {
    this.#retries ??= new RetryDecider(this.request, this.deps.events, this.#allowance);
    return this.#retries.decide(fault, this.#failsOver() && this.member !== undefined, () => this.#pick());
  }

  #wait(): void {
    if (this.#done) return;
    const { clock, random, waiting } = this.deps;
    const { delay, early } = (this.#retries as RetryDecider).nextWait(clock.now(), random);
    // The ring may have changed during the attempt, and then there is nothing to wait for.
    const skipped = this.#hasMoved() && delay > 0;
    waiting.add(this);
    this.#retryTimer = clock.after(skipped ? 0 : delay, () => this.#retry(early || skipped));
  }

  #retry(early: boolean): void {
    const { events, waiting } = this.deps;
    const { request, member: from } = this;
    waiting.delete(this);
    this.#retryTimer?.cancel();
    const retries = this.#retries as RetryDecider;
    retries.begin(early);
    events.emit('retryAttempt', { request, retry: retries.made, fault: this.fault as Fault });
    if (this.#done) return;
    const to = this.#pick();
    if (to === DIVERGED) {
      events.emit('retryAbort', { request, reason: 'keys diverged' });
      this.#fail(divergedError(this));
      return;
    }
    if (from !== undefined && to !== undefined && to.name !== from.name) events.emit('reroute', { request, from, to });
    if (!this.#done) this.#send(to);
  }

  #pick(): Picked {
    const { member, request } = this;
    let picked: Picked;
    try {
      picked = this.#picker.pick(request.keys);
    } catch (cause) {
      // `lookup` is the user's, and from a timer a throw would end the process.
      this.fault = { kind: 'unreachable', cause };
    }
    if (request.policy.retry.reroute || member === undefined || picked === DIVERGED) return picked;
    // Staying put still follows the same member to a new address.
    return picked?.name === member.name ? picked : member;
  }

  #hasMoved(): boolean {
    const next = this.#pick();
    if (next === undefined) return false;
    return next === DIVERGED || next.name !== this.member?.name || next.address !== this.member.address;
  }

  #send(member: Member | undefined): void {
    if (member === undefined) {
      this.handleFault(this.fault ?? NO_OWNER);
      return;
    }
    const { clock, inflight, transport } = this.deps;
    const { attemptTimeout } = this.request.policy;
    this.member = member;
    this.attempts++;
    const attempt = new LoopAttempt(this, member, member.name === this.deps.whoAmI());
    this.#attempt = attempt;
    if (attemptTimeout) {
      this.#attemptDeadline = new Deadline(clock, attemptTimeout, this.#upload, () => this.#onAttemptTimeout(attempt));
    }
    inflight.addAttempt(member.name, 1);
    try {
      this.#picker.onAttempt?.(member, this.request);
      if (attempt.over) return;
      attempt.flight = transport.send(attempt);
    } catch (cause) {
      attempt.onFault({ kind: attempt.sent ? 'reset' : 'unsendable', cause });
      return;
    }
    if (attempt.over) attempt.flight.close();
    else if (this.#stream) attempt.flight.markStream?.();
  }

  #onAttemptTimeout(attempt: LoopAttempt): void {
    if (this.#upload?.stalled) this.#onStall();
    else attempt.onFault({ kind: attempt.sent ? 'timeout' : 'unreachable', cause: new Error('the attempt timed out') });
  }

  #onDeadline(): void {
    if (this.#upload?.stalled) {
      this.#onStall();
      return;
    }
    if (this.#attempt?.sent) this.#attempt.fault = { kind: 'timeout', cause: undefined };
    this.#endAttempt();
    this.#fail(deadlineError(this));
  }

  #onStall(): void {
    this.#endAttempt();
    this.#fail(stalledBodyError(this));
  }

  #endAttempt(): void {
    const attempt = this.#attempt;
    if (attempt === undefined) return;
    this.#attempt = undefined;
    attempt.over = true;
    this.mayHaveRun ||= attempt.sent;
    this.#attemptDeadline?.cancel();
    this.#upload?.stop();
    this.request.body?.detach();
    this.deps.inflight.addAttempt(attempt.member.name, -1);
    attempt.flight?.close();
  }

  #fail(error: RinghopError): void {
    if (this.#done) return;
    this.deps.waiting.delete(this);
    this.#settle();
    this.deps.events.emit('failed', { request: this.request, error, attempts: this.attempts });
    this.sink.onError(error, this.attempts);
  }

  #settle(): void {
    this.#done = true;
    this.#cancelTimers();
    this.deps.inflight.addRequest(-1);
  }

  #cancelTimers(): void {
    this.#deadline?.cancel();
    this.#attemptDeadline?.cancel();
    this.#retryTimer?.cancel();
  }
}
