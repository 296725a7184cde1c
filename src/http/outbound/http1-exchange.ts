import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { Dispatcher } from 'undici';
import { codeOf } from '../../errors.ts';
import { hasField } from '../../fields.ts';
import type { Body } from '../../forward/body.ts';
import { isIdempotent } from '../../forward/policy.ts';
import type { Attempt } from '../../forward/transport.ts';
import { SMALL_PIECE, writeText } from '../write-text.ts';
import { Exchange } from './exchange.ts';
import type { Hop } from './hop.ts';
import type { Carried, Http1Connection } from './http1-connection.ts';
import type { Http1Pool } from './http1-pool.ts';
import { formatHead, streamBody } from './http1-writer.ts';
import { requestFields } from './request-fields.ts';
import type { WireFields } from './response-head.ts';
import { readPastWriteErrors, writeNothing } from './undici-quirks.ts';
import { wholeOf } from './upload.ts';

/** How much of an unwanted response is read, and for how many milliseconds, to keep its connection. */
const DISCARD_BYTES = 256 * 1024;
const DISCARD_TIME = 1000;
/** How much a slow reader is handed beyond its wish, so that those behind it in a pipeline need not wait. */
const OVERRUN_BYTES = 256 * 1024;
/** A body up to this size leaves in one write with its head, so no answer can come between. */
const ONE_WRITE = 16 * 1024;

const UNWANTED = new Error('the request is no longer wanted');

function isParseError({ name }: Error): boolean {
  return name === 'HTTPParserError' || name === 'HeadersOverflowError' || name === 'ResponseContentLengthMismatchError';
}

/** An attempt over HTTP/1.1. undici says when it may be written, and reads the answer. */
export class Http1Exchange extends Exchange implements Carried {
  readonly depth: number;
  readonly idempotent: boolean;
  readonly #pool: Http1Pool;
  /** Set while undici has the request. */
  #connection: Http1Connection | undefined = undefined;
  #abort: ((error: Error) => void) | undefined = undefined;
  #resume: (() => void) | undefined = undefined;
  #whole: Buffer | undefined = undefined;
  #head = '';
  /** The socket's own, while undici writes into nothing. */
  #write: Socket['write'] = writeNothing;
  #tunnel: Duplex | undefined = undefined;
  /** Its connection has carried nothing else, so nonsense on it cannot be left over from another response. */
  #fresh = false;
  #endsAtClose = false;
  #paused = false;
  /** Bytes that were read although the attempt did not ask for them. */
  #excess = 0;
  #discardTimer: NodeJS.Timeout | undefined = undefined;

  constructor(attempt: Attempt, hop: Hop, pool: Http1Pool) {
    super(attempt, hop);
    const { request } = attempt;
    const { pipelining = 1 } = request.policy;
    const plain = pipelining > 1 && request.body === undefined && request.traits?.upgrade === undefined;
    this.idempotent = isIdempotent(request);
    this.depth = plain && this.idempotent && !hasField(request.headers, 'expect') ? pipelining : 1;
    this.#pool = pool;
  }

  get stalls(): boolean {
    return this.over || this.headed;
  }

  start(connection: Http1Connection): void {
    const { request } = this.attempt;
    const upgrade = request.traits?.upgrade;
    const fields = requestFields(this.attempt, this.hop);
    const whole = request.body === undefined ? undefined : wholeOf(request.body);
    this.#connection = connection;
    this.#whole = whole;
    try {
      this.#head = formatHead(request, fields, whole);
    } catch (cause) {
      this.#leave();
      this.fail('unsendable', cause);
      return;
    }
    const options = {
      method: request.method,
      path: '/',
      upgrade,
      // Or undici closes the connection after HEAD.
      reset: upgrade !== undefined,
      idempotent: this.depth > 1,
      blocking: false,
      // Unused with an http origin, but undici would work one out from Host.
      servername: 'unused',
    };
    connection.client.dispatch(options, this as Dispatcher.DispatchHandler);
  }

  resume(): void {
    if (!this.#paused) return;
    this.#paused = false;
    // undici's parser is shared by all connections, and the caller may be inside it.
    queueMicrotask(this.#resume as () => void);
  }

  onConnect(abort: (error: Error) => void): void {
    // Throwing withdraws the request and spares the connection. undici sends a broken pipeline again.
    if (this.over || this.headed) throw UNWANTED;
    const connection = this.#connection as Http1Connection;
    const socket = connection.socket as Socket;
    this.#abort = abort;
    this.#fresh = connection.uses++ === 0;
    this.markSent();
    this.#write = socket.write;
    socket.write = writeNothing;
  }

  onRequestSent(): void {
    const connection = this.#connection as Http1Connection;
    const socket = connection.socket as Socket;
    const { body } = this.attempt.request;
    const whole = this.#whole;
    socket.write = this.#write;
    if (this.depth > 1) connection.writeInBatch(this.#head);
    else if (body === undefined) writeText(socket, this.#head);
    else if (whole !== undefined && whole.length <= SMALL_PIECE)
      writeText(socket, this.#head + whole.toString('latin1'));
    else this.#sendWith(body, socket);
  }

  onHeaders(status: number, wire: WireFields, resume: () => void, reason: string): boolean {
    if (status < 200) this.reportInterim(Math.floor(status), wire);
    else {
      const head = this.read(wire);
      this.#resume = resume;
      // A refusal is often followed by a reset, which takes nothing from it.
      this.#endsAtClose = head.length === -1 && !head.chunked && status < 400;
      this.reportHead(status, reason, head);
    }
    return true;
  }

  onData(chunk: Buffer): boolean {
    if (this.over) {
      this.#excess += chunk.length;
      if (this.#excess > DISCARD_BYTES) this.#abort?.(UNWANTED);
      return true;
    }
    if (this.reportData(chunk) || this.over) return true;
    if (this.#connection?.shared) {
      this.#excess += chunk.length;
      if (this.#excess <= OVERRUN_BYTES) return true;
    }
    this.#paused = true;
    return false;
  }

  onComplete(trailers: WireFields | null): void {
    const socket = this.#connection?.socket as Socket;
    // undici takes a reset for the proper end of a body without a length.
    const cut = this.#endsAtClose && socket.errored;
    // The answer came early, and the server would take the next request for the rest of this one.
    if (this.depth === 1 && (this.upload?.complete === false || socket.writableLength > 0)) this.#leave(false);
    else this.#leave();
    if (cut) this.broke(cut);
    else this.reportEnd(trailers);
  }

  onUpgrade(_status: number, wire: WireFields, socket: Duplex): void {
    const { hop } = this;
    const { fields, upgrade = '' } = this.read(wire);
    hop.hold(socket);
    socket.once('close', () => {
      hop.letGo(socket);
      this.reportEnd(null);
    });
    this.#tunnel = socket;
    this.headed = true;
    this.upload?.stop();
    this.#leave(false);
    if (this.over) return void socket.destroy();
    const { streamIdleTimeout } = hop.limits;
    if (streamIdleTimeout > 0) (socket as Socket).setTimeout(streamIdleTimeout, () => this.onSilence());
    fields.push('Upgrade', upgrade);
    this.attempt.onUpgrade(fields, socket);
  }

  onError(error: Error): void {
    const invalid = !this.sent && codeOf(error) === 'UND_ERR_INVALID_ARG';
    const garbled = this.#fresh && isParseError(error) && this.#connection?.socket?.readableEnded === false;
    const metClose = this.sent && !this.#fresh && !this.headed && !this.over && this.depth === 1;
    if (metClose && this.#connection) this.hop.idleLimit.noteClosed(this.#connection.idleBeforeUse);
    this.#leave(invalid || error === UNWANTED || this.depth > 1);
    if (invalid) this.fail('unsendable', error);
    else if (garbled) this.garbled(error);
    else this.broke(error === UNWANTED ? new Error('the connection closed during the response') : error);
  }

  onFirstInLine(): void {
    if (this.over) this.#discard();
  }

  protected abandon(drain: boolean): void {
    const connection = this.#connection;
    this.#tunnel?.destroy();
    if (connection === undefined) this.#pool.withdraw(this);
    else if (!this.sent) return;
    else if (connection.shared || (drain && this.upload?.complete !== false)) {
      // Closing now would cut the response of whoever is ahead.
      if (connection.isFirst(this)) this.#discard();
    } else this.#abort?.(UNWANTED);
  }

  #sendWith(body: Body, socket: Socket): void {
    const whole = this.#whole;
    if (whole === undefined || whole.length > ONE_WRITE) readPastWriteErrors(socket);
    socket.cork();
    socket.write(this.#head, 'latin1');
    if (whole === undefined) {
      this.upload = streamBody(socket, body, this);
      // What has arrived of the body leaves with the head.
      setImmediate(() => socket.uncork());
    } else {
      socket.write(whole);
      socket.uncork();
    }
  }

  #discard(): void {
    this.#excess = 0;
    this.resume();
    this.#discardTimer ??= setTimeout(() => this.#abort?.(UNWANTED), DISCARD_TIME);
  }

  #leave(reusable = true): void {
    const connection = this.#connection;
    this.#connection = undefined;
    this.#paused = false;
    if (this.#discardTimer !== undefined) clearTimeout(this.#discardTimer);
    connection?.release(this, reusable);
  }
}
