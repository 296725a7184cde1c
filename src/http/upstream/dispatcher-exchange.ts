import { isUtf8 } from 'node:buffer';
import { PassThrough, Readable } from 'node:stream';
import type { Dispatcher } from 'undici';
import { codeOf } from '../../common/errors.ts';
import { removeFields, trimBlanks } from '../../common/fields.ts';
import { isUnreadableByUndici } from '../../common/undici.ts';
import type { Body } from '../../forward/body.ts';
import { isIdempotent } from '../../forward/policy.ts';
import type { Attempt } from '../../forward/transport.ts';
import { ignore } from '../io/streams.ts';
import type { UpstreamDeps } from './deps.ts';
import { DISCARD_BYTES, DISCARD_TIME, UpstreamExchange } from './exchange.ts';
import type { RequestDispatcher } from './options.ts';
import type { PooledExchange } from './pooled-connection.ts';
import { checkRequest, requestFields } from './request-fields.ts';
import { bodyInOnePiece, isSmall, Upload } from './upload.ts';

type HeaderObject = Record<string, string | string[] | undefined>;

/** Is told when the exchange no longer needs its dispatcher. */
export interface DispatchListener {
  onReleased(reusable: boolean): void;
  /** The connection closed under a request, before any answer. */
  onUnanswered?(): void;
}

const UNWANTED = new Error('the request is no longer wanted');
const UNSENDABLE = /^UND_ERR_(?:INVALID_ARG|NOT_SUPPORTED)$/;

/** Interceptors and mocks expect an object. Repeated fields stay in order among themselves. */
function toObject(fields: readonly string[]): HeaderObject {
  const headers: HeaderObject = {};
  for (let i = 0; i < fields.length; i += 2) {
    const [name, value] = [fields[i] as string, fields[i + 1] as string];
    const both = Object.hasOwn(headers, name) ? [headers[name] ?? [], value].flat() : value;
    // An assignment would lose a field that is named `__proto__`.
    if (name === '__proto__') Object.defineProperty(headers, name, { value: both, enumerable: true, writable: true });
    else headers[name] = both;
  }
  return headers;
}

function toFields(headers: HeaderObject | null | undefined): string[] {
  const fields: string[] = [];
  for (const [name, values] of Object.entries(headers ?? {})) {
    // undici leaves trailing blanks on a value.
    for (const value of [values ?? []].flat()) fields.push(name, trimBlanks(`${value}`));
  }
  return fields;
}

/**
 * An attempt through an undici dispatcher: the user's own, or a client from our pool. It is undici's handler, so no
 * method may have a name from undici's older interface, such as `onError` or `onData`.
 */
export class DispatcherExchange extends UpstreamExchange implements PooledExchange, Dispatcher.DispatchHandler {
  readonly kind = 'undici';
  readonly small = false;
  readonly depth = 1;
  readonly idempotent: boolean;
  /** Its body has neither a length nor chunks. False for an error status, which a harmless reset often follows. */
  endsAtClose = false;
  /** A reset that undici will take for the end of such a body. */
  cutShort: Error | undefined = undefined;
  readonly #withdraw: (exchange: DispatcherExchange) => void;
  /** Set while the dispatcher has the request. */
  #listener: DispatchListener | undefined = undefined;
  #controller: Dispatcher.DispatchController | undefined = undefined;
  #discarded = 0;
  #discardTimer: NodeJS.Timeout | undefined = undefined;

  /** `withdraw` is called if it is given up before `start`. */
  constructor(attempt: Attempt, deps: UpstreamDeps, withdraw: (exchange: DispatcherExchange) => void) {
    super(attempt, deps);
    this.idempotent = isIdempotent(attempt.request);
    this.#withdraw = withdraw;
  }

  start(dispatcher: RequestDispatcher, origin: string, listener: DispatchListener): void {
    const { request } = this.attempt;
    const fields = requestFields(this.attempt, this.deps);
    this.#listener = listener;
    try {
      checkRequest(request, fields);
      // undici refuses Expect. Without it the body is simply sent at once.
      removeFields(fields, 'expect');
      const body = this.#bodyFor(fields);
      const { method, target: path } = request;
      // The attempt has its own deadline. Unless told otherwise, undici closes the connection after HEAD.
      const options = { headersTimeout: 0, bodyTimeout: 0, idempotent: this.idempotent, reset: false };
      dispatcher.dispatch({ origin, method, path, headers: toObject(fields), body, ...options }, this);
    } catch (cause) {
      this.#release(true);
      if (this.sent) this.failBroken(cause);
      else this.fail('unsendable', cause);
    }
  }

  resume(): void {
    // undici's parser is shared by all connections, and the caller may be inside it.
    if (this.#controller?.paused) queueMicrotask(() => this.#controller?.resume());
  }

  onRequestStart(controller: Dispatcher.DispatchController): void {
    this.#controller = controller;
    if (this.over) controller.abort(UNWANTED);
    else this.markSent();
  }

  onResponseStart(controller: Dispatcher.DispatchController, status: number, headers: HeaderObject, reason = ''): void {
    this.#controller = controller;
    this.endsAtClose =
      status >= 200 && status < 400 && !('content-length' in headers || 'transfer-encoding' in headers);
    if (status < 200) this.reportInterim(status, toFields(headers));
    // undici has read the reason as UTF-8.
    else this.reportHead(status, Buffer.from(reason).toString('latin1'), this.splitHead(toFields(headers)));
    // RFC 9112 §6.3: these end at the head, but undici takes a length in them for a body that is missing.
    if ((status === 204 || status === 304) && Number(headers['content-length']) > 0) {
      this.#release(false);
      this.reportEnd(null);
      controller.abort(UNWANTED);
    }
  }

  onResponseData(controller: Dispatcher.DispatchController, chunk: Buffer): void {
    if (this.over) {
      this.#discarded += chunk.length;
      if (this.#discarded > DISCARD_BYTES) this.#abort();
    } else if (chunk.length > 0 && !this.reportData(chunk) && !this.over) controller.pause();
  }

  onResponseEnd(_controller: Dispatcher.DispatchController, trailers: HeaderObject): void {
    this.#release(this.upload?.complete !== false && this.cutShort === undefined);
    if (this.cutShort === undefined) this.reportEnd(toFields(trailers));
    else this.failBroken(this.cutShort);
  }

  onResponseError(_controller: Dispatcher.DispatchController, error: Error): void {
    const listener = this.#listener;
    const unsendable = !this.sent && UNSENDABLE.test(codeOf(error) ?? '');
    const unreadable = isUnreadableByUndici(error);
    if (unreadable) this.deps.learned.confusesUndici = true;
    else if (this.sent && !this.headReceived && !this.over) listener?.onUnanswered?.();
    this.#release(unsendable);
    if (unsendable) this.fail('unsendable', error);
    else this.failBroken(error);
  }

  protected abandon(drain: boolean): void {
    if (this.#listener === undefined) this.#withdraw(this);
    else if (drain && this.upload?.complete !== false) {
      this.#discardTimer = setTimeout(() => this.#abort(), DISCARD_TIME);
    } else this.#abort();
  }

  #bodyFor(fields: string[]): string | Buffer | Readable | undefined {
    const { body } = this.attempt.request;
    if (body === undefined) return undefined;
    const whole = bodyInOnePiece(body);
    // A MockAgent matches a body against text only if it is text.
    if (whole !== undefined) return isSmall(body) && isUtf8(whole) ? whole.toString() : whole;
    if (body.length !== undefined) fields.push('content-length', `${body.length}`);
    // undici destroys it with the error of a failed request, which it also reports.
    return Readable.from(this.#piecesOf(body), { objectMode: false }).on('error', ignore);
  }

  /** Takes nothing from the body until the dispatcher reads, so that a failure to connect leaves it whole. */
  async *#piecesOf(body: Body): AsyncIterable<Buffer> {
    if (this.over) throw UNWANTED;
    const target = new PassThrough();
    this.upload = new Upload(body, target, { write: (chunk) => target.write(chunk), end: () => target.end() }, this);
    yield* target;
  }

  #abort(): void {
    this.#release(false);
    this.#controller?.abort(UNWANTED);
  }

  #release(reusable: boolean): void {
    const listener = this.#listener;
    this.#listener = undefined;
    clearTimeout(this.#discardTimer);
    listener?.onReleased(reusable);
  }
}
