import type { Timer } from '../common/clock.ts';
import { RinghopError } from '../common/errors.ts';
import { DIVERGED, type RequestHandle, type ResponseSink } from '../forward/dispatch.ts';
import type { Forwarder } from '../forward/forwarder.ts';
import type { KeyedRequest } from '../forward/transport.ts';
import { type PolicyDeps, routedEventOf } from './events.ts';
import { isAmong, type Walk, WalkPicker } from './failover.ts';
import { FanOut } from './fan-out.ts';
import type { RetryBudget } from './retry-budget.ts';

interface HedgeDeps extends PolicyDeps {
  readonly forwarder: Forwarder;
  readonly budget: RetryBudget | undefined;
  readonly delay: number;
}

interface Branch {
  handle: RequestHandle | undefined;
}

/** A request and, after a delay, its one hedge. The first response head wins, and only that one reaches the sink. */
export class HedgedRequest implements RequestHandle {
  readonly #deps: HedgeDeps;
  readonly #sink: ResponseSink;
  readonly #walk: Walk;
  readonly #fanOut: FanOut;
  readonly #branches: Branch[] = [];
  #open = 0;
  #winner: Branch | undefined;
  #timer: Timer | undefined;
  #stream = false;
  #cancelled = false;
  /** Of the branches that have failed or lost. */
  #attempts = 0;
  #mayHaveRun = false;

  constructor(deps: HedgeDeps, request: KeyedRequest, sink: ResponseSink, walk: Walk) {
    this.#deps = deps;
    this.#sink = sink;
    this.#walk = walk;
    this.#fanOut = new FanOut(request, deps.clock, deps.forwarder.replay);
    this.#fanOut.gather(
      (tooLarge) => {
        if (tooLarge === undefined) this.#timer = deps.clock.after(deps.delay, () => this.#hedge());
        this.#launch();
      },
      (error) => sink.onError(error, 0),
    );
  }

  resume(): void {
    this.#winner?.handle?.resume();
  }

  cancel(): void {
    this.#cancelled = true;
    this.#fanOut.cancel();
    for (const { handle } of this.#branches) handle?.cancel();
  }

  finish(): void {
    if (this.#winner === undefined) this.cancel();
    else this.#winner.handle?.finish();
  }

  markStream(): void {
    this.#stream = true;
    for (const { handle } of this.#branches) handle?.markStream();
  }

  #hedge(): void {
    const { budget, events } = this.#deps;
    const { request } = this.#fanOut;
    const member = this.#walk.pick(request.keys);
    if (member === undefined || member === DIVERGED || isAmong(member, this.#walk.passed)) return;
    if (budget?.spend() === false) return;
    if (events.wants('hedge')) events.emit('hedge', { ...routedEventOf(request), member: member.name });
    if (!this.#cancelled) this.#launch();
  }

  #launch(): void {
    const { forwarder, budget } = this.#deps;
    const branch: Branch = { handle: undefined };
    this.#branches.push(branch);
    this.#open++;
    branch.handle = forwarder.dispatch(this.#fanOut.branch(), this.#sinkOf(branch), new WalkPicker(this.#walk), budget);
    if (this.#cancelled) branch.handle.cancel();
    else if (this.#stream) branch.handle.markStream();
  }

  /** Informational responses are dropped: they might come from the member that loses. */
  #sinkOf(branch: Branch): ResponseSink {
    const sink = this.#sink;
    return {
      onHead: (status, reason, headers, member) => {
        this.#win(branch, member.name);
        if (!this.#cancelled) sink.onHead(status, reason, headers, member);
      },
      onData: (chunk) => this.#cancelled || sink.onData(chunk),
      onEnd: (trailers, attempts) => sink.onEnd(trailers, attempts + this.#attempts),
      onError: (error, attempts) => this.#lose(branch, error, attempts),
      onMoved: () => sink.onMoved?.(),
    };
  }

  #win(winner: Branch, member: string): void {
    const { events } = this.#deps;
    this.#winner = winner;
    this.#timer?.cancel();
    for (const branch of this.#branches) if (branch !== winner) branch.handle?.cancel();
    if (winner !== this.#branches[0] && events.wants('hedgeWon')) {
      events.emit('hedgeWon', { ...routedEventOf(this.#fanOut.request), member });
    }
  }

  #lose(branch: Branch, error: RinghopError, attempts: number): void {
    this.#open--;
    this.#attempts += attempts;
    this.#mayHaveRun ||= error.mayHaveRun;
    if (this.#winner === undefined ? this.#open > 0 : branch !== this.#winner) return;
    this.#timer?.cancel();
    this.#sink.onError(this.#mayHaveRun && !error.mayHaveRun ? afterSending(error) : error, this.#attempts);
  }
}

/** The error of a branch that never got through, when the other one did. */
function afterSending({ code, message, cause, member }: RinghopError): RinghopError {
  const details = { cause, member, mayHaveRun: true };
  if (code === 'deadline' || code === 'cancelled') return new RinghopError(code, message, details);
  return new RinghopError('failed_after_send', `the request was sent and not answered, and ${message}`, details);
}
