import { STATUS_CODES } from 'node:http';
import { type ClientHttp2Stream, constants, type OutgoingHttpHeaders } from 'node:http2';
import type { RawHeaders } from '../../common/fields.ts';
import type { Body } from '../../forward/body.ts';
import type { Attempt, OutboundRequest } from '../../forward/transport.ts';
import { StreamReset } from '../grpc.ts';
import { copyNeverIndexed, forgetListeners, noteNeverIndexed, resetStream, toHttp2Fields } from '../http2.ts';
import type { UpstreamDeps } from './deps.ts';
import { UpstreamExchange } from './exchange.ts';
import type { Http2Pool, Http2PooledExchange } from './http2-pool.ts';
import { Http2Reader } from './http2-reader.ts';
import type { Http2Session } from './http2-session.ts';
import { checkFields, checkRequest, requestFields } from './request-fields.ts';
import type { ResponseHead } from './response-head.ts';
import { bodyInOnePiece, Upload } from './upload.ts';

const { NGHTTP2_CANCEL, NGHTTP2_FLAG_END_STREAM, NGHTTP2_REFUSED_STREAM } = constants;
const HEADERS_FRAME = 1;

type Status = { ':status'?: number };

/** An attempt as one HTTP/2 stream. */
export class UpstreamHttp2Exchange extends UpstreamExchange implements Http2PooledExchange {
  readonly #pool: Http2Pool;
  #session: Http2Session | undefined;
  #stream: ClientHttp2Stream | undefined;
  /** The session's count of responses when this request was sent. */
  #responsesBefore = 0;
  #trailers: string[] | null = null;
  #reader: Http2Reader | undefined;

  constructor(attempt: Attempt, deps: UpstreamDeps, pool: Http2Pool) {
    super(attempt, deps);
    this.#pool = pool;
  }

  start(session: Http2Session): void {
    const { request } = this.attempt;
    const { body } = request;
    const whole = body === undefined ? undefined : bodyInOnePiece(body);
    const streamed = body !== undefined && whole === undefined;
    let stream: ClientHttp2Stream;
    try {
      const fields = requestFields(this.attempt, this.deps);
      checkRequest(request, fields);
      copyNeverIndexed(request.headers, fields);
      const head = toHttp2Head(request, fields, this.deps.dialer.secure, body?.length);
      // Waiting for trailers also keeps Node from ending a cancelled upload as if it were complete.
      stream = session.request(head, !streamed && !whole?.length, streamed);
    } catch (cause) {
      this.fail('unsendable', cause);
      return;
    }
    this.#session = session;
    this.#stream = stream;
    this.#responsesBefore = session.responses;
    this.markSent();
    this.#listen(stream);
    if (streamed) this.#streamBody(stream, body);
    else if (whole?.length) stream.end(whole);
  }

  resume(): void {
    if (this.headReceived) this.#reader?.resume();
  }

  onChunk(chunk: Buffer): boolean {
    if (this.over) return true;
    try {
      return this.reportData(chunk) || this.over;
    } catch (error) {
      this.failBroken(error);
      return true;
    }
  }

  protected abandon(drain: boolean): void {
    const stream = this.#stream;
    const session = this.#session;
    if (stream === undefined || session === undefined) {
      this.#pool.withdraw(this);
      return;
    }
    // Servers count resets against a client, so a response that ends by itself in this turn is spared one.
    if (drain) this.resume();
    resetStream(stream, NGHTTP2_CANCEL);
    // The connection may be dead, and under steady traffic nothing else would replace it.
    if (this.attempt.fault?.kind === 'timeout' && session.responses === this.#responsesBefore) session.retire();
  }

  protected override splitHead(wire: RawHeaders): ResponseHead {
    const head = super.splitHead(wire);
    copyNeverIndexed(wire, head.fields);
    return head;
  }

  #listen(stream: ClientHttp2Stream): void {
    this.#reader = new Http2Reader(stream, this);
    stream.on('end', () => this.#guard(() => this.#onEnd()));
    stream.on('headers', (head: Status, _flags: number, raw: string[]) => {
      noteNeverIndexed(raw, head);
      this.#guard(() => this.reportInterim(head[':status'] ?? 0, raw));
    });
    stream.on('response', (head: Status, flags: number, raw: string[]) => {
      noteNeverIndexed(raw, head);
      this.#guard(() => this.#onResponse(head[':status'] ?? 0, flags, raw));
    });
    stream.on('trailers', (fields: object, _flags: number, raw: string[]) => {
      noteNeverIndexed(raw, fields);
      this.#trailers = raw;
    });
    stream.on('frameError', (type: number) => {
      if (type !== HEADERS_FRAME || stream.sentTrailers !== undefined || stream.rstCode === NGHTTP2_REFUSED_STREAM)
        return;
      const refused = this.#session?.retired === true;
      this.fail(refused ? 'unreachable' : 'unsendable', new Error('the request head could not be sent over HTTP/2'));
    });
    stream.on('error', (error) => this.#onBroken(error));
    stream.on('close', () => {
      this.#onBroken(undefined);
      forgetListeners(stream);
    });
  }

  #onResponse(status: number, flags: number, raw: string[]): void {
    (this.#session as Http2Session).responses++;
    if (status < 200) throw new Error(`the response ended with the status ${status}`);
    // Node enforces the limit only once the member has acknowledged it.
    if (raw.reduce((size, text) => size + text.length, 0) > this.deps.limits.headerBytes) {
      throw new Error('the response head is too large');
    }
    this.reportHead(status, STATUS_CODES[status] ?? '', this.splitHead(raw));
    if (flags & NGHTTP2_FLAG_END_STREAM) this.#complete();
    else this.resume();
  }

  #onEnd(): void {
    const whole = this.remaining < 0 ? this.#trailers !== null || this.#reader?.wasOpen : this.remaining === 0;
    if (this.headReceived && whole) this.#complete();
    else this.#onBroken(undefined);
  }

  #complete(): void {
    const stream = this.#stream as ClientHttp2Stream;
    const uploading = this.attempt.request.body !== undefined && (stream.closed || stream.state.localClose === 0);
    this.reportEnd(this.#trailers);
    if (uploading) resetStream(stream, NGHTTP2_CANCEL);
  }

  #onBroken(error: Error | undefined): void {
    if (this.over) return;
    const { id = 0, rstCode = 0, closed } = this.#stream as ClientHttp2Stream;
    const session = this.#session as Http2Session;
    const wasReset = closed && session.connected;
    const cause = wasReset ? StreamReset.withCode(rstCode) : (error ?? new Error('the HTTP/2 connection closed'));
    // RFC 9113 §8.7.
    const unprocessed = rstCode === NGHTTP2_REFUSED_STREAM || id > session.lastStreamId;
    if (unprocessed && !this.headReceived) this.fail('unreachable', cause);
    else this.failBroken(cause);
  }

  #streamBody(stream: ClientHttp2Stream, body: Body): void {
    const writer = {
      // The member may have closed the stream behind a complete response that is still being read.
      write: (chunk: Buffer) => !stream.writableEnded && stream.write(chunk),
      end: () => void stream.end(),
    };
    this.upload = new Upload(body, stream, writer, this);
    stream.on('wantTrailers', () => {
      if (this.over || stream.closed) return;
      this.#guard(() => {
        checkFields(body.trailers());
        stream.sendTrailers(toHttp2Fields(body.trailers()));
      });
    });
  }

  /** What a member sends may make a sink throw, and in an event listener that would end the process. */
  #guard(step: () => unknown): void {
    try {
      step();
    } catch (error) {
      this.failBroken(error);
    }
  }
}

/** RFC 3986 §3.2. HTTP/2 servers take anything else for a broken client. */
const AUTHORITY = /^[\w.~%!$&'()*+,;=:[\]-]*$/;

/** Throws for a request that HTTP/2 cannot carry. */
function toHttp2Head(
  { method, target, traits }: OutboundRequest,
  fields: RawHeaders,
  secure: boolean,
  length: number | undefined,
): OutgoingHttpHeaders {
  const head = toHttp2Fields(fields);
  const { host } = head;
  if (!AUTHORITY.test(host as string)) throw new TypeError('HTTP/2 does not allow this Host');
  // node:http2 leaves out what is undefined.
  head.host = undefined;
  head[':method'] = method;
  head[':scheme'] = secure ? 'https' : 'http';
  head[':authority'] = host as string;
  head[':path'] = target;
  if (length !== undefined) head['content-length'] = `${length}`;
  if (traits?.grpc) head.te = 'trailers';
  return head;
}
