import type { IncomingHttpHeaders, OutgoingHttpHeaders, ServerHttp2Stream } from 'node:http2';
import { RinghopError } from '../../common/errors.ts';
import { isNamed, NO_HEADERS, type RawHeaders } from '../../common/fields.ts';
import { Body, NO_BYTES } from '../../forward/body.ts';
import { forgetListeners, noteNeverIndexed, resetStream, toHttp2Fields } from '../http2.ts';
import { flushSoon } from '../io/flush.ts';
import type { RemoteEndpoint } from './client-socket.ts';
import type { DownstreamDeps } from './connection.ts';
import type { DownstreamExchange, ExchangeListener } from './exchange.ts';
import { connectRefusal, forwardableTrailers, RequestHead } from './request-head.ts';

interface Http2Request {
  readonly stream: ServerHttp2Stream;
  readonly fields: IncomingHttpHeaders;
  readonly raw: RawHeaders;
  readonly remote: RemoteEndpoint;
  /** Empty until they have come. */
  trailers: RawHeaders;
}

/** A body up to this size that has come with its head is passed on in one piece, which spares two streams. */
const WHOLE_BYTES = 16 * 1024;

/** An exchange over node:http2. */
export class DownstreamHttp2Exchange implements DownstreamExchange {
  readonly method: string;
  readonly target: string;
  readonly head: RequestHead;
  readonly body: Body | undefined;
  readonly version = '2';
  readonly remote: RemoteEndpoint;
  listener: ExchangeListener | undefined = undefined;
  readonly #stream: ServerHttp2Stream;
  readonly #bodyTimeout: number;
  /** The response's head. It is held back so that a response without a body can be one frame, as gRPC's errors must. */
  #unsent: OutgoingHttpHeaders | undefined;
  #trailers = NO_HEADERS;
  #over = false;

  /** Calls the handler at the end of this turn of the event loop, when a short body has followed its head. */
  static beginSoon(request: Http2Request, deps: DownstreamDeps): void {
    const { stream } = request;
    stream.on('trailers', (received: object, _flags: number, all: string[] = []) => {
      request.trailers = forwardableTrailers(all);
      noteNeverIndexed(request.trailers, received);
    });
    flushSoon({
      flush: () => (stream.closed ? stream.destroy() : deps.handler(new DownstreamHttp2Exchange(request, deps))),
    });
  }

  private constructor(request: Http2Request, { budget, limits }: DownstreamDeps) {
    const { stream, fields, raw, remote } = request;
    const authority = fields[':authority'];
    const head = new RequestHead(toHttp1(raw, authority ?? fields.host));
    noteNeverIndexed(head.headers, fields);
    this.#stream = stream;
    this.#bodyTimeout = limits.bodyTimeout;
    this.head = head;
    this.method = fields[':method'] as string;
    this.remote = remote;
    if (isNamed(this.method, 'connect')) head.refusal ??= connectRefusal();
    this.target = head.toOriginForm(this.method, fields[':path'] ?? '');
    if (fields.host !== undefined && fields.host !== head.host) head.refuse('Host and :authority differ');
    if (raw.reduce((size, text) => size + text.length + 2, 0) > limits.headerBytes) {
      head.refuse(`the request head is over ${limits.headerBytes} bytes`, 'headers_too_large');
    }

    // `aborted` comes before the `end` that node:http2 gives even a body that broke off.
    const gone = (): void => this.#onGone();
    stream.on('aborted', gone).on('close', () => {
      gone();
      forgetListeners(stream);
    });
    // After RST_STREAM(NO_ERROR) node:http2 would wait for ever for a response that is held back.
    stream.on('end', () => {
      if (!stream.closed) return;
      gone();
      stream.destroy();
    });
    stream.on('drain', () => this.listener?.onDrain());
    stream.on('wantTrailers', () => this.#trySend(() => stream.sendTrailers(toHttp2Fields(this.#trailers))));
    // A gRPC stream may be quiet, or leave its messages unread, for as long as it likes.
    if (!head.grpc) this.#startBodyTimeout();
    if (head.length === 0) this.body = new Body(NO_BYTES, 0, budget);
    if (head.length === 0 || stream.endAfterHeaders) {
      stream.resume();
      return;
    }
    const length = stream.readableLength;
    const fits = length > 0 && length <= WHOLE_BYTES && budget.hasRoomFor(length);
    if (fits && request.trailers.length === 0 && stream.state.remoteClose === 1) {
      this.body = Body.arrived(stream.read(length), head.length, budget);
      stream.resume();
    } else {
      this.body = new Body(stream, head.length, budget);
      this.body.trailers = () => request.trailers;
    }
  }

  inform(status: number, headers: RawHeaders): void {
    if (this.#unsent === undefined && !this.#stream.headersSent) {
      this.#trySend(() => this.#stream.additionalHeaders({ ...toHttp2Fields(headers), ':status': status }));
    }
  }

  respond(status: number, _reason: string, headers: string[]): void {
    if (status > 599) throw new RangeError(`node:http2 cannot send status ${status}`);
    this.#unsent = toHttp2Fields(headers);
    this.#unsent[':status'] = status;
    flushSoon(this);
  }

  write(chunk: Buffer): boolean {
    this.flush();
    return !this.#stream.writable || this.#stream.write(chunk);
  }

  end(trailers: RawHeaders): void {
    this.#over = true;
    this.#trailers = trailers;
    this.flush(trailers.length === 0);
    if (this.#stream.writable) this.#stream.end();
    if (this.head.grpc) this.#startBodyTimeout();
  }

  abort(resetCode?: number): void {
    const stream = this.#stream;
    const begun = this.#unsent === undefined && stream.headersSent;
    this.#over = true;
    this.#unsent = undefined;
    // A reset with a code ends the body first, as if it were whole, unless that end waits for trailers.
    if (resetCode !== undefined && begun) resetStream(stream, resetCode);
    else stream.destroy(new Error('the response broke off'));
  }

  flush(endStream = false): void {
    const fields = this.#unsent;
    if (fields === undefined) return;
    this.#unsent = undefined;
    const bodiless = endStream || this.method === 'HEAD' || [204, 205, 304].includes(fields[':status'] as number);
    this.#trySend(() => this.#stream.respond(fields, { endStream: bodiless, waitForTrailers: !bodiless }));
  }

  /** node:http2 throws once the client has gone, and on fields that it does not like. */
  #trySend(send: () => void): void {
    try {
      send();
    } catch (error) {
      this.#stream.destroy(error as Error);
    }
  }

  #startBodyTimeout(): void {
    if (this.#stream.closed) return;
    // A callback given to `setTimeout` would hear only of the first silence.
    this.#stream.on('timeout', () => this.#onBodyTimeout()).setTimeout(this.#bodyTimeout);
  }

  #onBodyTimeout(): void {
    const stream = this.#stream;
    if (stream.writableLength > 0) stream.destroy(new Error('the client stopped reading'));
    else if (this.#over) stream.destroy();
    else if (this.body?.ended === false && stream.readableFlowing) {
      this.listener?.onBroken(new RinghopError('request_timeout', 'the request body stalled'));
    }
  }

  #onGone(): void {
    if (this.#over) return;
    this.#over = true;
    this.#unsent = undefined;
    this.listener?.onGone();
  }
}

/** RFC 9113 §8.2.3 and §8.3.1: cookies are joined again, and :authority becomes Host. */
function toHttp1(raw: RawHeaders, host: string | undefined): string[] {
  const fields = host === undefined ? [] : ['host', host];
  const cookies: string[] = [];
  for (let i = 0; i < raw.length; i += 2) {
    const name = raw[i] as string;
    if (name === 'cookie') cookies.push(raw[i + 1] as string);
    else if (name[0] !== ':' && name !== 'host') fields.push(name, raw[i + 1] as string);
  }
  if (cookies.length > 0) fields.push('cookie', cookies.join('; '));
  return fields;
}
