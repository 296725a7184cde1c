import { RinghopError } from '../../common/errors.ts';
import { flushSoon } from '../io/flush.ts';
import type { ByteStream } from '../io/streams.ts';
import { isLinkRequest, LINK_ACCEPTED } from '../link/handshake.ts';
import type { ClientSocket } from './client-socket.ts';
import type { DownstreamConnection, DownstreamDeps } from './connection.ts';
import { closeWhenQuiet, probeUntilAnswered } from './half-close.ts';
import type { Http1Request } from './http1-request.ts';
import { RequestReader, type RequestTaker } from './request-reader.ts';
import { type ExchangeOwner, ServerExchange } from './server-exchange.ts';
import { closeGently, refuseConnection } from './sockets.ts';
import { UpgradeExchange } from './upgrade-exchange.ts';

/** Reading stops while this many requests wait for their turn. */
const MAX_PIPELINED = 16;

const UPGRADE_OUT_OF_TURN = new RinghopError('bad_request', 'an upgrade cannot be pipelined');

type Phase = 'head' | 'body' | 'sending' | 'waiting' | 'discard' | 'idle';

/** The requests of one HTTP/1 connection, and its timeouts. */
export class DownstreamHttp1Connection implements DownstreamConnection, RequestTaker, ExchangeOwner {
  readonly client: ClientSocket;
  readonly #socket: ByteStream;
  readonly #reader: RequestReader;
  readonly #around: DownstreamDeps;
  /** The latest to have begun. */
  #exchange: ServerExchange | undefined;
  /** RFC 9112 §9.3.2: pipelined requests may depend on each other, so each waits its turn. */
  readonly #pipelined: Http1Request[] = [];
  /** The next to begin, at the end of this turn of the event loop. */
  #due: Http1Request | undefined;
  /** Deals with an upgrade or a malformed head that came when the answer before it was all but sent. */
  #afterAnswer: (() => void) | undefined;
  #last = false;
  #upgraded = false;
  /** Why no more can be read. */
  #failure: RinghopError | undefined;
  /** What the last patrol saw, and since when. */
  #phase: Phase = 'waiting';
  #since = 0;
  #progress = 0;

  /** `first` is what has been read from the socket already. */
  constructor(client: ClientSocket, first: Buffer | undefined, around: DownstreamDeps) {
    const { socket } = client;
    this.client = client;
    this.#socket = socket;
    this.#around = around;
    this.#reader = new RequestReader(socket, this, around.limits.headerBytes);
    socket.on('drain', () => this.#exchange?.listener?.onDrain());
    socket.on('end', () => this.#halfClosed());
    socket.on('close', () => {
      this.#exchange?.onConnectionClosed();
      this.#exchange?.request.breakOff();
    });
    socket.resume();
    if (first !== undefined) this.#reader.read(first);
  }

  get isFull(): boolean {
    return this.#pipelined.length >= MAX_PIPELINED;
  }

  onRequest(request: Http1Request): void {
    this.flush();
    if (!this.#socket.writable) this.#reader.stop();
    else if (this.#exchange?.finished === false) this.#pipelined.push(request);
    else {
      this.#due = request;
      flushSoon(this);
    }
  }

  /** Begins the request that is due. Whatever looks at the connection's state calls this first. */
  flush(): void {
    const request = this.#due;
    this.#due = undefined;
    if (request !== undefined && this.#socket.writable) this.#begin(request);
  }

  onUpgrade(request: Http1Request): void {
    this.flush();
    const ahead = this.#exchange;
    if (!this.#socket.writable) closeGently(this.#socket);
    else if (ahead?.finished !== false) {
      this.#upgraded = true;
      this.#beginUpgrade(request);
    } else if (ahead.ended && this.#pipelined.length === 0) {
      // A quick client has read that answer before we hear that it was written.
      this.#afterAnswer = () => this.onUpgrade(request);
    } else {
      // Those ahead are answered, and the client sends this one again.
      this.#failure = UPGRADE_OUT_OF_TURN;
      this.retire();
    }
  }

  onMalformed(error: RinghopError): void {
    if (this.#failure !== undefined) return;
    this.flush();
    this.#exchange?.flush();
    const exchange = this.#exchange;
    this.#failure = error;
    if (exchange?.request.complete === false) this.#breakOff(exchange, error);
    else if (this.#pipelined.length > 0 || (exchange && !(exchange.ended && exchange.keepAlive))) this.retire();
    else if (exchange?.finished === false) this.#afterAnswer = () => refuseConnection(this.client, error);
    else refuseConnection(this.client, error);
  }

  patrol(): void {
    if (this.#upgraded) return;
    this.flush();
    const { limits } = this.#around;
    const socket = this.#socket;
    const exchange = this.#exchange;
    const complete = exchange?.request.complete ?? true;
    const answered = exchange?.finished ?? true;
    if (socket.writableLength > 0) {
      // A client may send all of its body before it reads.
      const moved = socket.bytesWritten - socket.writableLength + (complete ? 0 : this.#reader.bytesRead);
      if (this.#lasted('sending', moved) > limits.bodyTimeout) socket.destroy();
    } else if (!complete) {
      if (!answered) this.#watchBody(exchange as ServerExchange);
      else if (this.#lasted('discard', 0) > limits.bodyTimeout) socket.destroy();
    } else if (!answered) this.#phase = 'waiting';
    else if (socket.writable) this.#watchBetweenRequests();
    else if (this.#lasted('discard', 0) > limits.bodyTimeout) socket.destroy();
  }

  retire(): void {
    if (this.#upgraded) return;
    this.#last = true;
    this.flush();
    if (this.#exchange?.responded === false && this.#pipelined.length === 0) this.#exchange.keepAlive = false;
    this.patrol();
  }

  #begin(request: Http1Request): void {
    const exchange = new ServerExchange(request, this, this.#around);
    const { forwarded } = exchange.head;
    exchange.offersLink = this.#exchange === undefined && forwarded !== undefined && this.#around.mayLink(forwarded);
    // It broke while it waited for its turn.
    if (this.#failure !== undefined && !request.complete) exchange.head.refusal ??= this.#failure;
    if ((this.#around.leaving || this.#last) && this.#pipelined.length === 0) exchange.keepAlive = false;
    this.#exchange = exchange;
    this.#phase = 'waiting';
    this.#around.handler(exchange);
  }

  #beginUpgrade(request: Http1Request): void {
    const around = this.#around;
    if (isLinkRequest(request.url, request.rawHeaders, around.mayLink)) {
      this.client.write(LINK_ACCEPTED);
      around.serveLink(this.client);
    } else {
      this.#exchange = new UpgradeExchange(request, this.client, around);
      around.handler(this.#exchange);
    }
  }

  /** The response has been sent. */
  onFinished(): void {
    const { keepAlive, request, body } = this.#exchange as ServerExchange;
    const socket = this.#socket;
    if (!request.complete) body?.release();
    const waiting = this.#pipelined.length;
    if (!socket.writable) return;
    if (keepAlive && waiting > 0) {
      this.#begin(this.#pipelined.shift() as Http1Request);
      this.#reader.onRoom();
    } else if (!keepAlive || socket.readableEnded) socket.end(() => this.#linger());
    else if (this.#afterAnswer !== undefined) this.#afterAnswer();
    else if (this.#last) this.patrol();
  }

  #halfClosed(): void {
    this.flush();
    const socket = this.#socket;
    const exchange = this.#exchange;
    if (this.#upgraded) return;
    if (this.#reader.isInRequest) socket.destroy();
    else if (!socket.writable) return;
    else if (exchange === undefined || exchange.finished) socket.end();
    else if (exchange.ended && this.#pipelined.length === 0) return;
    // A peer never half closes.
    else if (exchange.head.forwarded !== undefined) socket.destroy();
    else if (exchange.responded && !exchange.ended) closeWhenQuiet(socket);
    else probeUntilAnswered(this.client);
  }

  /** A client that is still sending a sound body may not read its answer until it is done. The patrol bounds that. */
  #linger(): void {
    const { request, head } = this.#exchange as ServerExchange;
    const sound = this.#failure === undefined && head.refusal === undefined;
    if (sound && !request.complete) request.content.once('end', () => this.#closeGently());
    else this.#closeGently();
  }

  #closeGently(): void {
    this.#reader.stop();
    closeGently(this.#socket);
  }

  #watchBetweenRequests(): void {
    const { limits } = this.#around;
    // Empty lines are all that has come on one that has had no request.
    const idleTimeout = this.#exchange === undefined ? limits.headTimeout : limits.idleTimeout;
    if (this.#failure !== undefined) closeGently(this.#socket);
    else if (this.#reader.isInRequest) {
      if (this.#lasted('head', 0) <= limits.headTimeout) return;
      this.#reader.stop();
      refuseConnection(this.client, new RinghopError('request_timeout', 'the request head took too long to arrive'));
    } else if (this.#last || this.#lasted('idle', 0) > idleTimeout) this.#socket.destroy();
  }

  #watchBody(exchange: ServerExchange): void {
    // A body that nobody is reading, or has asked for, is not the client's fault.
    const wanted = exchange.request.content.readableFlowing === true && !exchange.awaitsContinue;
    if (!wanted) this.#phase = 'waiting';
    else if (this.#lasted('body', this.#reader.bytesRead) > this.#around.limits.bodyTimeout) {
      this.#failure ??= new RinghopError('request_timeout', 'the request body stalled');
      this.#breakOff(exchange, this.#failure);
    }
  }

  #breakOff(exchange: ServerExchange, error: RinghopError): void {
    if (exchange.ended) {
      exchange.flush();
      this.#closeGently();
    } else {
      exchange.keepAlive = false;
      exchange.listener?.onBroken(error);
    }
  }

  /** For how long the connection has been in this phase without progress. */
  #lasted(phase: Phase, progress: number): number {
    const { now } = this.#around;
    if (phase !== this.#phase || progress !== this.#progress) this.#since = now;
    this.#phase = phase;
    this.#progress = progress;
    return now - this.#since;
  }
}
