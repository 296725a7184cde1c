import type { Clock, Timer } from '../common/clock.ts';
import { RinghopError } from '../common/errors.ts';
import type { RawHeaders } from '../common/fields.ts';
import type { Member } from '../ring/member.ts';
import type { RequestHandle, ResponseSink } from './dispatch.ts';
import type { OutboundRequest } from './transport.ts';

/** A whole response, with its fields as they came. */
export interface RawReply {
  readonly status: number;
  readonly reason: string;
  readonly headers: string[];
  readonly body: Buffer;
  readonly trailers: RawHeaders;
  readonly member: Member;
  readonly attempts: number;
}

type ReplyHead = Pick<RawReply, 'status' | 'reason' | 'headers' | 'member'>;

/** The clock times a body that stalls. */
export interface ReplyCollectorDeps {
  readonly clock: Clock;
  /** The largest body. */
  readonly replyBytes: number;
}

/** Reads one response into memory, up to a limit, and reports once. Its body may pause for `timeout` at most. */
export class ReplyCollector implements ResponseSink {
  readonly #limit: number;
  readonly #clock: Clock;
  readonly #done: (end: RawReply | RinghopError) => void;
  #chunks: Buffer[] | undefined = [];
  #size = 0;
  #head: ReplyHead | undefined;
  #handle: RequestHandle | undefined;
  #request: OutboundRequest | undefined;
  #progressAt = 0;
  #stallTimer: Timer | undefined;
  #cancelled = false;
  #error: RinghopError | undefined;

  constructor({ clock, replyBytes }: ReplyCollectorDeps, done: (end: RawReply | RinghopError) => void) {
    this.#limit = replyBytes;
    this.#clock = clock;
    this.#done = done;
  }

  start(request: OutboundRequest, send: (sink: ResponseSink) => RequestHandle): void {
    this.#request = request;
    this.#handle = send(this);
    if (this.#cancelled) this.#handle.cancel();
  }

  /** Reports `error`, if given, in place of `cancelled`. */
  cancel(error?: RinghopError): void {
    this.#cancelled = true;
    this.#error ??= error;
    this.#handle?.cancel();
  }

  /** Nobody will read the body, so it need not be kept. */
  discardBody(): void {
    this.#chunks = undefined;
  }

  onHead(status: number, reason: string, headers: string[], member: Member): void {
    this.#head = { status, reason, headers, member };
    const { body, policy } = this.#request as OutboundRequest;
    // A member may send its head first, and its body only once it has all of ours.
    if (body?.ended === false) body.onProgress = () => this.#noteProgress();
    this.#noteProgress();
    this.#checkStall(policy.timeout, member.name);
  }

  onData(chunk: Buffer): boolean {
    this.#noteProgress();
    this.#size += chunk.length;
    if (this.#size <= this.#limit) this.#chunks?.push(chunk);
    else if (!this.#cancelled) {
      const details = { mayHaveRun: true, member: this.#head?.member.name };
      this.cancel(new RinghopError('reply_too_large', `the reply is larger than ${this.#limit} bytes`, details));
    }
    return true;
  }

  onEnd(trailers: RawHeaders, attempts: number): void {
    this.#stallTimer?.cancel();
    const body = Buffer.concat(this.#chunks ?? []);
    this.discardBody();
    this.#done(this.#error ?? { ...(this.#head as ReplyHead), body, trailers, attempts });
  }

  onError(error: RinghopError): void {
    this.#stallTimer?.cancel();
    this.discardBody();
    this.#done(this.#error ?? error);
  }

  #noteProgress(): void {
    this.#progressAt = this.#clock.now();
  }

  #checkStall(limit: number, member: string): void {
    const left = this.#progressAt + limit - this.#clock.now();
    if (left > 0) this.#stallTimer = this.#clock.after(left, () => this.#checkStall(limit, member));
    else {
      const message = `the reply of member ${JSON.stringify(member)} stalled for ${limit} ms`;
      this.cancel(new RinghopError('deadline', message, { mayHaveRun: true, member }));
    }
  }
}
