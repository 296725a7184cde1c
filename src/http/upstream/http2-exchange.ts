import { STATUS_CODES } from 'node:http';
import { type ClientHttp2Stream, constants } from 'node:http2';
import type { RawHeaders } from '../../common/fields.ts';
import type { Body } from '../../forward/body.ts';
import type { Attempt } from '../../forward/transport.ts';
import { StreamReset } from '../grpc.ts';
import { copyNeverIndexed, noteNeverIndexed, toHttp2Fields } from '../http2-fields.ts';
import { forgetListeners, resetStream } from '../http2-streams.ts';
import type { UpstreamDeps } from './deps.ts';
import { UpstreamExchange } from './exchange.ts';
import { toHttp2Head } from './http2-head.ts';
import type { Http2Pool, Streamed } from './http2-pool.ts';
import { Http2Reader } from './http2-reader.ts';
import type { Http2Session } from './http2-session.ts';
import { checkFields, checkRequest, requestFields } from './request-fields.ts';
import type { ResponseHead } from './response-head.ts';
import { bodyInOnePiece, Upload } from './upload.ts';

const { NGHTTP2_CANCEL, NGHTTP2_FLAG_END_STREAM, NGHTTP2_REFUSED_STREAM } = constants;
const HEADERS_FRAME = 1;

type Status = { ':status'?: number };

/** An attempt as one HTTP/2 stream. */
export class UpstreamHttp2Exchange extends UpstreamExchange implements Streamed {
  readonly #pool: Http2Pool;
  #session: Http2Session | undefined;
  #stream: ClientHttp2Stream | undefined;
  #heardBefore = 0;
  #trailers: string[] | null = null;
  #reader: Http2Reader | undefined;

  constructor(attempt: Attempt, hop: UpstreamDeps, pool: Http2Pool) {
    super(attempt, hop);
    this.#pool = pool;
  }

  start(session: Http2Session): void {
    const { request } = this.attempt;
    const { body } = request;
    const whole = body === undefined ? undefined : bodyInOnePiece(body);
    const streamed = body !== undefined && whole === undefined;
    let stream: ClientHttp2Stream;
    try {
      const fields = requestFields(this.attempt, this.hop);
      checkRequest(request, fields);
      copyNeverIndexed(request.headers, fields);
      const head = toHttp2Head(request, fields, this.hop.dialer.secure, body?.length);
      // Waiting for trailers also keeps Node from ending a cancelled upload as if it were complete.
      stream = session.request(head, !streamed && !whole?.length, streamed);
    } catch (cause) {
      this.fail('unsendable', cause);
      return;
    }
    this.#session = session;
    this.#stream = stream;
    this.#heardBefore = session.heard;
    this.markSent();
    this.#listen(stream);
    if (streamed) this.#streamBody(stream, body);
    else if (whole?.length) stream.end(whole);
  }

  resume(): void {
    if (this.headed) this.#reader?.resume();
  }

  onChunk(chunk: Buffer): boolean {
    if (this.over) return true;
    try {
      return this.reportData(chunk) || this.over;
    } catch (error) {
      this.broke(error);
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
    if (this.attempt.fault?.kind === 'timeout' && session.heard === this.#heardBefore) session.retire();
  }

  protected override read(wire: RawHeaders): ResponseHead {
    const head = super.read(wire);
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
    (this.#session as Http2Session).heard++;
    if (status < 200) throw new Error(`the response ended with the status ${status}`);
    // Node enforces the limit only once the peer has acknowledged it.
    if (raw.reduce((size, text) => size + text.length, 0) > this.hop.limits.headerBytes) {
      throw new Error('the response head is too large');
    }
    this.reportHead(status, STATUS_CODES[status] ?? '', this.read(raw));
    if (flags & NGHTTP2_FLAG_END_STREAM) this.#complete();
    else this.resume();
  }

  #onEnd(): void {
    const whole = this.remaining < 0 ? this.#trailers !== null || this.#reader?.wasOpen : this.remaining === 0;
    if (this.headed && whole) this.#complete();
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
    if (unprocessed && !this.headed) this.fail('unreachable', cause);
    else this.broke(cause);
  }

  #streamBody(stream: ClientHttp2Stream, body: Body): void {
    const framing = {
      // The peer may have closed the stream behind a complete response that is still being read.
      write: (chunk: Buffer) => !stream.writableEnded && stream.write(chunk),
      end: () => void stream.end(),
    };
    this.upload = new Upload(body, stream, framing, this);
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
      this.broke(error);
    }
  }
}
