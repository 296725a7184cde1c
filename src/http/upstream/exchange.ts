import { codeOf } from '../../common/errors.ts';
import { hasField, NO_HEADERS, type RawHeaders, removeFields } from '../../common/fields.ts';
import type { Attempt, Fault, FaultKind, Flight } from '../../forward/transport.ts';
import { isBodiless } from '../codec/syntax.ts';
import { isDraining } from '../problem.ts';
import type { UpstreamDeps } from './deps.ts';
import { ResponseHead } from './response-head.ts';
import type { Upload } from './upload.ts';

/** An unwanted response is read up to this size, to keep its connection. */
export const DISCARD_BYTES = 256 * 1024;
/** Milliseconds for which an unwanted response is read. */
export const DISCARD_TIME = 1000;

/** Interim responses know no backpressure, so their number is bounded. */
export const MOST_INTERIM = 256;

/** In TLS 1.3 a server refuses a client's certificate only after the client has begun to write. */
const CERTIFICATE_REFUSED = /^ERR_SSL_.*ALERT_(?:CERTIFICATE_|BAD_CERTIFICATE|UNKNOWN_CA)/;

/** One attempt on the wire, whatever the HTTP version: what is reported, and when reporting stops. */
export abstract class UpstreamExchange implements Flight {
  readonly attempt: Attempt;
  protected readonly deps: UpstreamDeps;
  /** The attempt has been told the outcome, or has given up. Nothing more is reported. */
  over = false;
  protected sent = false;
  protected headReceived = false;
  /** Bytes of the body still to come; negative where the head does not say. */
  protected remaining = -1;
  protected upload: Upload | undefined = undefined;
  #interim = 0;
  #idleTimer: NodeJS.Timeout | undefined = undefined;

  constructor(attempt: Attempt, deps: UpstreamDeps) {
    this.attempt = attempt;
    this.deps = deps;
  }

  abstract resume(): void;

  /** Nobody wants the rest. With `drain` it is known to be short, and worth reading to keep the connection. */
  protected abstract abandon(drain: boolean): void;

  close(): void {
    if (this.#finish()) this.abandon(false);
  }

  fail(kind: FaultKind, cause: unknown): void {
    this.#reportFault({ kind, cause });
  }

  /** The response is not valid HTTP, which asking again would not change. */
  failGarbled(cause: unknown): void {
    this.#reportFault({ kind: 'reset', cause, garbled: true });
  }

  #reportFault(fault: Fault): void {
    if (!this.#finish()) return;
    this.abandon(false);
    this.attempt.onFault(fault);
  }

  /** The connection or the stream has failed. */
  failBroken(cause: unknown): void {
    const refused = !this.headReceived && CERTIFICATE_REFUSED.test(codeOf(cause) ?? '');
    this.fail(this.sent && !refused ? 'reset' : 'unreachable', cause);
  }

  protected markSent(): void {
    this.sent = true;
    this.attempt.onSent();
  }

  protected splitHead(wire: RawHeaders): ResponseHead {
    return new ResponseHead(wire, this.deps.proof !== undefined);
  }

  protected reportInterim(status: number, wire: RawHeaders): void {
    if (this.over) return;
    if (status < 100 || status === 101)
      this.failGarbled(new Error(`the response has the status ${status} out of place`));
    else if (++this.#interim > MOST_INTERIM) this.failGarbled(new Error('too many interim responses'));
    else if (status !== 100 || hasField(this.attempt.request.headers, 'expect')) {
      this.attempt.onInformational(status, this.splitHead(wire).fields);
    }
  }

  protected reportHead(status: number, reason: string, head: ResponseHead): void {
    this.headReceived = true;
    if (this.over) return;
    if (head.ambiguous) this.failGarbled(new Error('the response has ambiguous framing or an unknown transfer coding'));
    else if (head.fault !== undefined) {
      this.#finish();
      this.abandon(true);
      if (isDraining(head.fields)) this.deps.onDraining(this.attempt.member);
      this.attempt.onFault(head.fault);
    } else {
      this.remaining = isBodiless(this.attempt.request.method, status) ? 0 : head.length;
      if (this.deps.limits.streamIdleTimeout > 0) this.#startIdleTimer(this.deps.limits.streamIdleTimeout);
      this.attempt.onHead(status, reason, head.fields);
    }
  }

  /** Never asks for a pause after the last byte, which would only keep the connection from its next request. */
  protected reportData(chunk: Buffer): boolean {
    this.remaining -= chunk.length;
    this.noteActivity();
    return this.attempt.onData(chunk) || this.remaining === 0;
  }

  reportEnd(trailers: RawHeaders | null): void {
    if (!this.#finish()) return;
    const fields = trailers?.length ? this.splitHead(trailers).fields : undefined;
    // RFC 9110 §6.5.1: a trailer has no say in framing, and the next parser may refuse one that claims it.
    if (fields !== undefined) removeFields(fields, 'content-length');
    this.attempt.onEnd(fields ?? NO_HEADERS);
  }

  noteActivity(): void {
    this.#idleTimer?.refresh();
  }

  protected onIdleTimeout(): void {
    this.fail('timeout', new Error(`the stream was silent for ${this.deps.limits.streamIdleTimeout} ms`));
  }

  #startIdleTimer(ms: number): void {
    this.#idleTimer = setTimeout(() => this.onIdleTimeout(), ms);
  }

  /** Marks it as over, and stops its upload and its timer. False if it was over already. */
  #finish(): boolean {
    if (this.over) return false;
    this.over = true;
    this.upload?.stop();
    if (this.#idleTimer !== undefined) clearTimeout(this.#idleTimer);
    this.#idleTimer = undefined;
    return true;
  }
}
