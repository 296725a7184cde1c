import type { Duplex } from 'node:stream';
import type { RawHeaders } from '../common/fields.ts';
import type { Member } from '../ring/member.ts';
import type { ResponseSink } from './dispatch.ts';
import type { Attempt, Fault, Flight, OutboundRequest } from './transport.ts';

/** What an attempt needs of the attempt loop that made it. */
export interface AttemptListener {
  readonly request: OutboundRequest;
  readonly sink: ResponseSink;
  readonly attempts: number;
  /** Milliseconds until the current attempt is given up. */
  timeLeft(): number;
  noteSent(): void;
  acceptHead(attempt: LoopAttempt): boolean;
  succeed(trailers: RawHeaders): void;
  handleFault(fault: Fault): void;
}

/** Passes a transport's reports on to the attempt loop, until that has moved on. */
export class LoopAttempt implements Attempt {
  readonly request: OutboundRequest;
  readonly member: Member;
  readonly local: boolean;
  readonly number: number;
  status = 0;
  fault: Fault | undefined = undefined;
  extraHeaders: string[] | undefined = undefined;
  sent = false;
  /** The loop has moved on. A transport may still report, as its socket need not have closed yet. */
  over = false;
  flight: Flight | undefined = undefined;
  readonly #loop: AttemptListener;

  constructor(loop: AttemptListener, member: Member, local: boolean) {
    this.#loop = loop;
    this.request = loop.request;
    this.number = loop.attempts;
    this.member = member;
    this.local = local;
  }

  timeLeft(): number {
    return this.over ? 0 : this.#loop.timeLeft();
  }

  onSent(): void {
    this.sent = true;
    if (!this.over) this.#loop.noteSent();
  }

  onInformational(status: number, headers: string[]): void {
    if (!this.over) this.#loop.sink.onInformational?.(status, headers);
  }

  onHead(status: number, reason: string, headers: string[]): void {
    if (this.over) return;
    this.status = status;
    if (this.#loop.acceptHead(this)) this.#loop.sink.onHead(status, reason, headers, this.member);
  }

  onUpgrade(headers: string[], socket: Duplex): void {
    if (this.over) return;
    this.status = 101;
    if (this.#loop.acceptHead(this)) this.#loop.sink.onUpgrade?.(headers, socket, this.member);
  }

  onData(chunk: Buffer): boolean {
    return this.over || this.#loop.sink.onData(chunk);
  }

  onEnd(trailers: RawHeaders): void {
    if (!this.over) this.#loop.succeed(trailers);
  }

  onFault(fault: Fault): void {
    if (!this.over) this.#loop.handleFault(fault);
  }

  onMoved(): void {
    if (!this.over) this.#loop.sink.onMoved?.();
  }
}
