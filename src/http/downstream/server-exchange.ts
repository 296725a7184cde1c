import { isNamed, type RawHeaders, removeFields } from '../../common/fields.ts';
import { formatChunkStart, formatLastChunk, formatResponseHead, SMALL_PIECE } from '../codec/format.ts';
import { isBodiless } from '../codec/syntax.ts';
import { flushSoon } from '../io/flush.ts';
import { takeOverLoan } from '../io/read-buffers.ts';
import { LINK_OFFER } from '../link/handshake.ts';
import type { ClientSocket } from './client-socket.ts';
import type { DownstreamDeps } from './connection.ts';
import { DownstreamHttp1Exchange } from './http1-exchange.ts';
import type { Http1Request } from './http1-request.ts';

/** The connection, as one of its exchanges uses it. */
export interface ClientConnection {
  readonly client: ClientSocket;
  /** All of the response has been handed to the kernel. */
  onFinished(): void;
}

/** What an exchange needs of its server. */
export type ServerExchangeDeps = Pick<DownstreamDeps, 'budget' | 'limits'>;

const MOST_BUFFERED = 16 * 1024;
/** Below this, clients need telling how long an idle connection lasts. */
const SHORT_IDLE_TIMEOUT = 60_000;
const NOT_IN_REASON = /[^\t\x20-\x7e\x80-\xff]/;

let date = '';
let dateSecond = 0;

function currentDate(): string {
  const second = Math.floor(Date.now() / 1000);
  if (second !== dateSecond) date = new Date(second * 1000).toUTCString();
  dateSecond = second;
  return date;
}

/**
 * An exchange on our own server, which frames its response itself. The fields have passed a parser or are our own,
 * and are not checked again. Small pieces wait for the end of the event loop's turn, and leave in one write.
 */
export class ServerExchange extends DownstreamHttp1Exchange {
  readonly parsed = true;
  readonly request: Http1Request;
  /** The connection stays open after this exchange. Changing it after `respond` is too late to tell the client. */
  keepAlive: boolean;
  /** Tells a peer that it may open a link. */
  offersLink = false;
  responded = false;
  /** `end` has been called. */
  ended = false;
  /** All of the response has been handed to the kernel. */
  finished = false;
  readonly #deps: ServerExchangeDeps;
  readonly #connection: ClientConnection;
  #framing: 'none' | 'plain' | 'chunked' = 'none';
  #buffered = '';
  #flushScheduled = false;

  constructor(request: Http1Request, connection: ClientConnection, deps: ServerExchangeDeps) {
    super(request, connection.client, deps.budget);
    this.request = request;
    this.keepAlive = request.keepAlive && this.head.refusal === undefined;
    this.#deps = deps;
    this.#connection = connection;
  }

  respond(status: number, reason: string, headers: string[]): void {
    if (reason !== 'OK' && NOT_IN_REASON.test(reason)) throw new TypeError('a control character in the reason phrase');
    let sized = false;
    let dated = false;
    let announcesTrailers = false;
    for (let i = 0; i < headers.length; i += 2) {
      const name = headers[i] as string;
      sized ||= isNamed(name, 'content-length');
      dated ||= isNamed(name, 'date');
      announcesTrailers ||= isNamed(name, 'trailer');
    }
    if (!isBodiless(this.method, status)) this.#framing = sized || this.version !== '1.1' ? 'plain' : 'chunked';
    if (this.#framing === 'plain' && !sized) this.keepAlive = false;
    // A client that still waits for its 100 may or may not send the body, so the next request's start is unknown.
    if (this.awaitsContinue && !this.request.complete) this.keepAlive = false;

    if (!dated) headers.push('Date', currentDate());
    if (this.#framing === 'chunked') headers.push('Transfer-Encoding', 'chunked');
    // Trailers travel only behind chunks, so any other response must not announce them.
    else if (announcesTrailers) removeFields(headers, 'trailer');
    this.#addConnectionFields(headers);
    this.responded = true;
    this.#buffer(formatResponseHead(status, headers, reason));
  }

  write(chunk: Buffer): boolean {
    const { socket } = this.client;
    if (this.#framing === 'none' || chunk.length === 0 || !socket.writable) return true;
    const chunked = this.#framing === 'chunked';
    if (chunked) this.#buffered += formatChunkStart(chunk.length);
    if (chunk.length <= SMALL_PIECE) this.#buffer(chunk.toString('latin1'));
    else {
      socket.cork();
      this.#writeBuffered();
      socket.write(chunk, takeOverLoan(chunk));
      socket.uncork();
    }
    if (chunked) this.#buffer('\r\n');
    if (this.#buffered.length > MOST_BUFFERED) this.#writeBuffered();
    return socket.writableLength === 0 || !socket.writableNeedDrain;
  }

  end(trailers: RawHeaders): void {
    this.over = true;
    this.ended = true;
    this.#buffer(this.#framing === 'chunked' ? formatLastChunk(trailers) : '');
  }

  flush(): void {
    if (!this.#flushScheduled) return;
    this.#flushScheduled = false;
    const { client } = this;
    if (!client.socket.writable) return;
    // A write in the clear nearly always completes at once. One over TLS never does, so the last needs a callback.
    if (!(this.ended && client.remote.secure)) this.#writeBuffered();
    if (!this.ended) return;
    if (this.#buffered === '' && client.socket.writableLength === 0) this.#finish();
    else client.write(this.#buffered, (error) => error || this.#finish());
  }

  #addConnectionFields(headers: string[]): void {
    const { idleTimeout } = this.#deps.limits;
    if (!this.keepAlive) headers.push('Connection', 'close');
    else if (idleTimeout < SHORT_IDLE_TIMEOUT) {
      headers.push('Connection', 'keep-alive', 'Keep-Alive', `timeout=${Math.floor(idleTimeout / 1000)}`);
    } else if (this.version !== '1.1') headers.push('Connection', 'keep-alive');
    if (this.offersLink && this.keepAlive) headers.push(...LINK_OFFER);
  }

  #buffer(text: string): void {
    this.#buffered += text;
    if (!this.#flushScheduled) flushSoon(this);
    this.#flushScheduled = true;
  }

  #writeBuffered(): void {
    if (this.#buffered !== '') this.client.write(this.#buffered);
    this.#buffered = '';
  }

  #finish(): void {
    this.#buffered = '';
    this.finished = true;
    this.#connection.onFinished();
  }
}
