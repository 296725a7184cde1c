import type { IncomingMessage, ServerResponse } from 'node:http';
import { STATUS_CODES } from 'node:http';
import type { Socket } from 'node:net';
import { Body, type ReplayBudget } from '../../forward/body.ts';
import type { RawHeaders } from '../../forward/transport.ts';
import type { Exchange, ExchangeWatcher } from '../exchange.ts';
import { flushSoon } from './flush.ts';
import { passableTrailers, RequestHead } from './request-head.ts';
import { closeGently, headText, peerIpOf } from './sockets.ts';

/** Up to here, copying a body into the head's string is cheaper than a second buffer in the write. */
const SMALL_BODY = 4096;
const EMPTY = Buffer.alloc(0);
const NOT_IN_HOST = /[\t /?#@\\]/;

export interface Http1Source {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  readonly budget: ReplayBudget;
  /** In place of the request's own, where a framework has changed or read those. */
  readonly target?: string | undefined;
  readonly body?: Buffer | undefined;
}

/** An exchange over node:http. */
export class Http1Exchange implements Exchange {
  readonly method: string;
  readonly target: string;
  readonly head: RequestHead;
  readonly body: Body | undefined;
  readonly version: string;
  readonly peerIp: string;
  readonly secure: boolean;
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  watcher: ExchangeWatcher | undefined = undefined;
  protected readonly socket: Socket;
  #unflushed = false;
  #endsAtFlush = false;
  #held: Buffer | undefined = undefined;
  #continued = false;
  #watchingDrain = false;
  #over = false;

  constructor({ request, response, budget, target, body }: Http1Source) {
    const head = new RequestHead(request.rawHeaders);
    this.request = request;
    this.response = response;
    this.socket = request.socket;
    this.head = head;
    this.method = request.method as string;
    this.target = head.toOriginForm(this.method, target ?? (request.url as string));
    this.version = request.httpVersion;
    this.peerIp = peerIpOf(this.socket);
    this.secure = 'encrypted' in this.socket;
    head.grpc = false;
    if (!('tunnel' in this)) head.upgrade = undefined;
    this.#check();

    if (body !== undefined) this.body = new Body(body, undefined, budget);
    else if (head.length === 0) this.body = new Body(EMPTY, 0, budget);
    else if (head.length !== undefined || head.coding !== undefined) {
      this.body = new Body(request, head.length, budget);
      this.body.trailers = () => passableTrailers(request.rawTrailers);
    }
  }

  /** The client may be holding its body back until it gets a 100. */
  get awaitsContinue(): boolean {
    return this.head.expectsContinue && !this.#continued && !this.response.headersSent;
  }

  inform(status: number, headers: RawHeaders): void {
    // RFC 9110 §15.2: an HTTP/1.0 client would take it for the answer.
    if (this.version === '1.0' || this.response.headersSent || (status === 100 && this.#continued)) return;
    this.#continued ||= status === 100;
    // Dropped rather than queued without limit.
    if (this.socket.writable && !this.socket.writableNeedDrain) this.socket.write(headText(status, headers), 'latin1');
  }

  respond(status: number, reason: string, headers: string[]): void {
    const { response } = this;
    // A client that still waits for its 100 may or may not send the body, so the next request's start is unknown.
    if (this.awaitsContinue && !this.request.complete) response.shouldKeepAlive = false;
    this.writeHead(status, reason, headers, this.method === 'HEAD' || status === 204 || status === 304);
    this.#unflushed = true;
    flushSoon(this);
  }

  write(chunk: Buffer): boolean {
    if (this.#unflushed && this.#held === undefined && chunk.length <= SMALL_BODY) {
      this.#held = chunk;
      return true;
    }
    if (this.#held !== undefined) this.flush();
    this.#unflushed = false;
    if (this.response.write(chunk)) return true;
    if (!this.#watchingDrain) this.response.on('drain', () => this.watcher?.onDrain());
    this.#watchingDrain = true;
    return false;
  }

  end(trailers: RawHeaders): void {
    this.#over = true;
    if (trailers.length > 0) this.response.addTrailers(pairsOf(trailers));
    // Writes that follow each other cost less than the same writes between reads.
    if (this.#unflushed && (this.body === undefined || this.request.complete)) this.#endsAtFlush = true;
    else this.#endNow();
  }

  abort(): void {
    this.flush();
    this.#over = true;
    // Without a length or chunks, a clean close would say that the body is whole.
    if (this.version !== '1.0') closeGently(this.socket);
    else if (this.secure || this.socket.remoteAddress === undefined) this.socket.destroy();
    else this.socket.resetAndDestroy();
  }

  flush(): void {
    if (this.#endsAtFlush) this.#endNow();
    else if (this.#unflushed) {
      this.#unflushed = false;
      // Not `flushHeaders`, which writes the head as UTF-8.
      this.response.write(this.#held ?? EMPTY);
      this.#held = undefined;
    }
  }

  /** Call when the connection has closed. */
  gone(): void {
    if (this.#over) return;
    this.#over = true;
    this.#unflushed = false;
    this.watcher?.onGone();
  }

  protected writeHead(status: number, reason: string, headers: string[], bodiless: boolean): void {
    fitToNode(headers, bodiless || this.version === '1.0');
    this.response.writeHead(status, reason || (STATUS_CODES[status] ?? ''), headers);
  }

  /** Ends a response of which nothing has been sent yet. */
  protected endWith(body: string): void {
    this.response.end(body, 'latin1');
  }

  #endNow(): void {
    const held = this.#held;
    this.#unflushed = false;
    this.#endsAtFlush = false;
    this.#held = undefined;
    if (held === undefined) this.response.end();
    else this.endWith(held.toString('latin1'));
  }

  #check(): void {
    const { head, version } = this;
    if (version !== '1.1') {
      if (version !== '1.0') head.refuse(`HTTP/${version} is not spoken`);
      // RFC 9110 §10.1.1, RFC 9112 §6.1.
      head.remove('expect');
      head.expectsContinue = false;
      if (head.coding !== undefined) head.refuse('HTTP/1.0 has no Transfer-Encoding');
    } else if (head.host === undefined) head.refuse('the request has no Host field');
    // RFC 9112 §3.2.
    if (head.host !== undefined && NOT_IN_HOST.test(head.host)) head.refuse('the Host field is not a host and a port');
    if (head.coding !== undefined && head.coding.toLowerCase() !== 'chunked') {
      const framed = /,\s*chunked$/i.test(head.coding);
      head.refuse('the only transfer coding understood is chunked', framed ? 'not_implemented' : 'bad_request');
    }
    if (this.method === 'CONNECT') {
      head.mistake = undefined;
      head.refuse('ringhop is not a forward proxy', 'not_implemented');
    }
    if (head.mistake !== undefined) this.response.shouldKeepAlive = false;
  }
}

/** node:http throws on a Trailer field unless it sends chunks, and re-encodes a Content-Disposition after a length. */
function fitToNode(headers: string[], unchunked: boolean): void {
  let lengthAt = -1;
  let announcesTrailers = false;
  for (let i = 0; i < headers.length; i += 2) {
    const name = headers[i] as string;
    if (name.length === 14 && name.toLowerCase() === 'content-length') lengthAt = i;
    else if (name.length === 7 && name.toLowerCase() === 'trailer') announcesTrailers = true;
    else if (name.length === 19 && lengthAt >= 0 && name.toLowerCase() === 'content-disposition') {
      headers.splice(i, 0, ...headers.splice(lengthAt, 2));
      lengthAt = i;
    }
  }
  if (!announcesTrailers || !(unchunked || lengthAt >= 0)) return;
  for (let i = headers.length - 2; i >= 0; i -= 2) if (headers[i]?.toLowerCase() === 'trailer') headers.splice(i, 2);
}

function pairsOf(fields: RawHeaders): [string, string][] {
  return Array.from({ length: fields.length / 2 }, (_, i) => [fields[2 * i] as string, fields[2 * i + 1] as string]);
}
