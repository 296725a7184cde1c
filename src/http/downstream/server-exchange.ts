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

export interface ExchangeOwner {
  readonly client: ClientSocket;
  /** All of the response has been handed to the kernel. */
  onFinished(): void;
}

const MOST_HELD = 16 * 1024;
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
 * An exchange on our own listener, which frames its response itself. The fields have passed a parser or are our own,
 * and are not checked again. Small pieces wait for the end of the event loop's turn, and leave in one write.
 */
export class ServerExchange extends DownstreamHttp1Exchange {
  readonly parsed = true;
  readonly request: Http1Request;
  /** The connection carries on after this. It counts until `respond`. */
  keepAlive: boolean;
  /** Tells a peer that it may open a link. */
  offersLink = false;
  responded = false;
  ended = false;
  /** All of the response has been handed to the kernel. */
  finished = false;
  readonly #around: DownstreamDeps;
  readonly #owner: ExchangeOwner;
  #framing: 'none' | 'plain' | 'chunked' = 'none';
  #held = '';
  #due = false;

  constructor(request: Http1Request, owner: ExchangeOwner, around: DownstreamDeps) {
    super(request, owner.client, around.budget);
    this.request = request;
    this.keepAlive = request.keepAlive && this.head.refusal === undefined;
    this.#around = around;
    this.#owner = owner;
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
    this.#describeConnection(headers);
    this.responded = true;
    this.#hold(formatResponseHead(status, headers, reason));
  }

  write(chunk: Buffer): boolean {
    const { socket } = this.client;
    if (this.#framing === 'none' || chunk.length === 0 || !socket.writable) return true;
    const chunked = this.#framing === 'chunked';
    if (chunked) this.#held += formatChunkStart(chunk.length);
    if (chunk.length <= SMALL_PIECE) this.#hold(chunk.toString('latin1'));
    else {
      socket.cork();
      this.#writeHeld();
      socket.write(chunk, takeOverLoan(chunk));
      socket.uncork();
    }
    if (chunked) this.#hold('\r\n');
    if (this.#held.length > MOST_HELD) this.#writeHeld();
    return socket.writableLength === 0 || !socket.writableNeedDrain;
  }

  end(trailers: RawHeaders): void {
    this.over = true;
    this.ended = true;
    this.#hold(this.#framing === 'chunked' ? formatLastChunk(trailers) : '');
  }

  flush(): void {
    if (!this.#due) return;
    this.#due = false;
    const { client } = this;
    if (!client.socket.writable) return;
    // A write over TLS always ends later, and one in the clear nearly never.
    if (!(this.ended && client.remote.secure)) this.#writeHeld();
    if (!this.ended) return;
    if (this.#held === '' && client.socket.writableLength === 0) this.#finish();
    else client.write(this.#held, (error) => error || this.#finish());
  }

  #describeConnection(headers: string[]): void {
    const { idleTimeout } = this.#around.limits;
    if (!this.keepAlive) headers.push('Connection', 'close');
    else if (idleTimeout < SHORT_IDLE_TIMEOUT) {
      headers.push('Connection', 'keep-alive', 'Keep-Alive', `timeout=${Math.floor(idleTimeout / 1000)}`);
    } else if (this.version !== '1.1') headers.push('Connection', 'keep-alive');
    if (this.offersLink && this.keepAlive) headers.push(...LINK_OFFER);
  }

  #hold(text: string): void {
    this.#held += text;
    if (!this.#due) flushSoon(this);
    this.#due = true;
  }

  #writeHeld(): void {
    if (this.#held !== '') this.client.write(this.#held);
    this.#held = '';
  }

  #finish(): void {
    this.#held = '';
    this.finished = true;
    this.#owner.onFinished();
  }
}
