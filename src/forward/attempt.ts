import type { Duplex } from 'node:stream';
import type { Member } from '../ring/member.ts';
import type { RawHeaders } from './headers.ts';
import type { CallHost } from './host.ts';
import type { Sink } from './sink.ts';
import type { Attempt, Fault, Flight, OutboundRequest } from './transport.ts';

/** What an attempt needs of the call that made it. */
export interface AttemptOwner {
  readonly host: CallHost;
  readonly request: OutboundRequest;
  readonly sink: Sink;
  readonly attempts: number;
  acceptHead(attempt: CallAttempt): boolean;
  succeed(trailers: RawHeaders): void;
  handleFault(fault: Fault): void;
}

/** Passes a transport's reports on to the call, and shuts them out once the call has moved on. */
export class CallAttempt implements Attempt {
  readonly request: OutboundRequest;
  readonly member: Member;
  readonly local: boolean;
  readonly number: number;
  status = 0;
  fault: Fault | undefined = undefined;
  extraHeaders: string[] | undefined = undefined;
  sent = false;
  over = false;
  flight: Flight | undefined = undefined;
  deadline: number;
  readonly #call: AttemptOwner;

  constructor(call: AttemptOwner, member: Member, local: boolean, deadline: number) {
    this.#call = call;
    this.request = call.request;
    this.number = call.attempts;
    this.member = member;
    this.local = local;
    this.deadline = deadline;
  }

  timeLeft(): number {
    return Math.max(this.deadline - this.#call.host.clock.now(), 0);
  }

  /** A client-streaming gRPC call gets no head until its client has finished, however long that takes. */
  isStreamingUp(): boolean {
    const { traits, body } = this.request;
    if (!traits?.grpc || !this.sent || body?.ended !== false) return false;
    return traits.grpcDeadline === undefined || this.#call.host.clock.now() + 1 < traits.grpcDeadline;
  }

  onSent(): void {
    this.sent = true;
  }

  onInformational(status: number, headers: string[]): void {
    if (!this.over) this.#call.sink.onInformational?.(status, headers);
  }

  onHead(status: number, reason: string, headers: string[]): void {
    if (this.over) return;
    this.status = status;
    if (this.#call.acceptHead(this)) this.#call.sink.onHead(status, reason, headers, this.member);
  }

  onUpgrade(headers: string[], socket: Duplex): void {
    if (this.over) return;
    this.status = 101;
    if (this.#call.acceptHead(this)) this.#call.sink.onUpgrade?.(headers, socket, this.member);
  }

  onData(chunk: Buffer): boolean {
    return this.over || this.#call.sink.onData(chunk);
  }

  onEnd(trailers: RawHeaders): void {
    if (!this.over) this.#call.succeed(trailers);
  }

  onFault(fault: Fault): void {
    if (!this.over) this.#call.handleFault(fault);
  }

  onMoved(): void {
    if (!this.over) this.#call.sink.onMoved?.();
  }
}
