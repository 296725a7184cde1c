import type { Readable } from 'node:stream';
import { isNamed, type RawHeaders } from '../../common/fields.ts';
import { Body, NO_BYTES, type ReplayBudget } from '../../forward/body.ts';
import { formatResponseHead } from '../codec/format.ts';
import { type ClientSocket, closeGracefully, type RemoteEndpoint } from './client-socket.ts';
import type { DownstreamExchange, ExchangeListener } from './exchange.ts';
import { connectRefusal, forwardableTrailers, RequestHead } from './request-head.ts';

/** An HTTP/1 request, from our own parser or from node:http. */
interface ParsedRequest {
  readonly method: string;
  readonly url: string;
  readonly httpVersion: string;
  readonly rawHeaders: RawHeaders;
  readonly rawTrailers: RawHeaders;
  /** All of a body of stated length, if it is at hand. */
  readonly whole?: Buffer | undefined;
  /** Asked for only if the head announces a body. */
  readonly content: Readable;
}

/** What is the same for an HTTP/1 request on our own server and on an application's server. */
export abstract class DownstreamHttp1Exchange implements DownstreamExchange {
  readonly method: string;
  readonly target: string;
  readonly head: RequestHead;
  readonly body: Body | undefined;
  readonly version: string;
  readonly remote: RemoteEndpoint;
  listener: ExchangeListener | undefined = undefined;
  protected readonly client: ClientSocket;
  /** The response has been ended or broken off, or the client has gone. */
  protected over = false;
  #continued = false;

  /** `read` is the body, where a framework has read it already. */
  constructor(request: ParsedRequest, client: ClientSocket, budget: ReplayBudget, read?: Buffer) {
    const head = new RequestHead(request.rawHeaders);
    this.client = client;
    this.head = head;
    this.method = request.method;
    this.target = head.toOriginForm(this.method, request.url);
    this.version = request.httpVersion;
    this.remote = client.remote;
    head.grpc = false;
    if (head.upgrade !== undefined && !('tunnel' in this)) head.upgrade = undefined;
    this.#check();

    if (read !== undefined) this.body = new Body(read, undefined, budget);
    else if (head.length === 0) this.body = new Body(NO_BYTES, 0, budget);
    else if (head.length !== undefined || head.coding !== undefined) {
      const { whole } = request;
      const kept = whole !== undefined && budget.hasRoomFor(whole.length);
      this.body = kept ? Body.arrived(whole, head.length, budget) : new Body(request.content, head.length, budget);
      if (head.coding !== undefined) this.body.trailers = () => forwardableTrailers(request.rawTrailers);
    }
  }

  /** `respond` has been called. */
  abstract readonly responded: boolean;
  abstract respond(status: number, reason: string, headers: string[]): void;
  abstract write(chunk: Buffer): boolean;
  abstract end(trailers: RawHeaders): void;
  /** Writes what is being held back for the end of this turn of the event loop. */
  abstract flush(): void;

  /** The client may be holding its body back until it gets a 100. */
  get awaitsContinue(): boolean {
    return this.head.expectsContinue && !this.#continued && !this.responded;
  }

  inform(status: number, headers: RawHeaders): void {
    // RFC 9110 §15.2: an HTTP/1.0 client would take it for the answer.
    if (this.version === '1.0' || this.responded || (status === 100 && this.#continued)) return;
    this.#continued ||= status === 100;
    // Dropped rather than queued without limit.
    const { socket } = this.client;
    if (socket.writable && !socket.writableNeedDrain) this.client.write(formatResponseHead(status, headers));
  }

  abort(): void {
    this.flush();
    this.over = true;
    // Without a length or chunks, a clean close would say that the body is whole.
    if (this.version === '1.0') this.client.reset();
    else closeGracefully(this.client.socket);
  }

  onConnectionClosed(): void {
    if (this.over) return;
    this.over = true;
    this.listener?.onGone();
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
    if (head.coding !== undefined && head.coding.toLowerCase() !== 'chunked') {
      const framed = /,\s*chunked$/i.test(head.coding);
      head.refuse('the only transfer coding understood is chunked', framed ? 'not_implemented' : 'bad_request');
    }
    if (isNamed(this.method, 'connect')) head.refusal = connectRefusal();
  }
}
