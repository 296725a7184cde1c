import { RinghopError } from '../../common/errors.ts';
import { flushSoon } from '../io/flush.ts';
import type { ByteStream } from '../io/streams.ts';
import { isLinkRequest, LINK_ACCEPTED } from '../link/handshake.ts';
import { type ClientSocket, closeGracefully } from './client-socket.ts';
import type { DownstreamConnection, DownstreamDeps } from './connection.ts';
import { closeWhenQuiet, probeUntilAnswered } from './half-close.ts';
import type { Http1Request } from './http1-request.ts';
import { RequestReader, type RequestReaderListener } from './request-reader.ts';
import { type ClientConnection, ServerExchange } from './server-exchange.ts';
import { UpgradeExchange } from './tunnel.ts';

/** Reading stops while this many requests wait for their turn. */
const MAX_PIPELINED = 16;

const UPGRADE_OUT_OF_TURN = new RinghopError('bad_request', 'an upgrade cannot be pipelined');

/** What is being timed. `sending` waits for the client to read; `discard` for it to finish; `waiting` has no limit. */
type TimeoutPhase = 'head' | 'body' | 'sending' | 'waiting' | 'discard' | 'idle';

/** The requests of one HTTP/1 connection, and its timeouts. */
export class DownstreamHttp1Connection implements DownstreamConnection, RequestReaderListener, ClientConnection {
  readonly client: ClientSocket;
  readonly #socket: ByteStream;
  readonly #reader: RequestReader;
  readonly #deps: DownstreamDeps;
  /** The latest exchange to have begun. */
  #exchange: ServerExchange | undefined;
  /** RFC 9112 §9.3.2: pipelined requests may depend on each other, so each waits its turn. */
  readonly #pipelined: Http1Request[] = [];
  /** The request that begins at the end of this turn of the event loop. */
  #due: Http1Request | undefined;
  /** Handles an upgrade or a malformed head that came while the previous response was ended but not yet written. */
  #afterAnswer: (() => void) | undefined;
  /** It closes after the requests that it has. */
  #closing = false;
  #upgraded = false;
  /** Why no more can be read. */
  #failure: RinghopError | undefined;
  /** The phase at the last timeout check, since when it has made no progress, and its byte count then. */
  #phase: TimeoutPhase = 'waiting';
  #since = 0;
  #progress = 0;

  /** `first` is what has been read from the socket already. */
  constructor(client: ClientSocket, first: Buffer | undefined, deps: DownstreamDeps) {
    const { socket } = client;
    this.client = client;
    this.#socket = socket;
    this.#deps = deps;
    this.#reader = new RequestReader(socket, this, deps.limits.headerBytes);
    socket.on('drain', () => this.#exchange?.listener?.onDrain());
    socket.on('end', () => this.#onHalfClose());
    socket.on('close', () => {
      this.#exchange?.onConnectionClosed();
      this.#exchange?.request.onConnectionClosed();
    });
    socket.resume();
    if (first !== undefined) this.#reader.onData(first);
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

  /** Begins the request that is due. Call this before looking at `#exchange`, which is out of date until then. */
  flush(): void {
    const request = this.#due;
    this.#due = undefined;
    if (request !== undefined && this.#socket.writable) this.#begin(request);
  }

  onUpgrade(request: Http1Request): void {
    this.flush();
    const ahead = this.#exchange;
    if (!this.#socket.writable) closeGracefully(this.#socket);
    else if (ahead?.finished !== false) {
      this.#upgraded = true;
      this.#beginUpgrade(request);
    } else if (ahead.ended && this.#pipelined.length === 0) {
      // A quick client has read that answer before we hear that it was written.
      this.#afterAnswer = () => this.onUpgrade(request);
    } else {
      // Those ahead are answered, and the client sends this one again.
      this.#failure = UPGRADE_OUT_OF_TURN;
      this.closeWhenIdle();
    }
  }

  onMalformed(error: RinghopError): void {
    if (this.#failure !== undefined) return;
    this.flush();
    this.#exchange?.flush();
    const exchange = this.#exchange;
    this.#failure = error;
    if (exchange?.request.complete === false) this.#failRequest(exchange, error);
    else if (this.#pipelined.length > 0 || (exchange && !(exchange.ended && exchange.keepAlive))) this.closeWhenIdle();
    else if (exchange?.finished === false) this.#afterAnswer = () => this.client.refuse(error);
    else this.client.refuse(error);
  }

  checkTimeouts(): void {
    if (this.#upgraded) return;
    this.flush();
    const { limits } = this.#deps;
    const socket = this.#socket;
    const exchange = this.#exchange;
    const complete = exchange?.request.complete ?? true;
    if (socket.writableLength > 0) {
      // A client may send all of its body before it reads.
      const moved = socket.bytesWritten - socket.writableLength + (complete ? 0 : this.#reader.bytesRead);
      if (this.#timeInPhase('sending', moved) > limits.bodyTimeout) socket.destroy();
    } else if (exchange?.finished === false) {
      if (complete) this.#phase = 'waiting';
      else this.#checkBodyTimeout(exchange);
    } else if (complete && socket.writable) this.#checkBetweenRequests();
    else if (this.#timeInPhase('discard', 0) > limits.bodyTimeout) socket.destroy();
  }

  closeWhenIdle(): void {
    if (this.#upgraded) return;
    this.#closing = true;
    this.flush();
    if (this.#exchange?.responded === false && this.#pipelined.length === 0) this.#exchange.keepAlive = false;
    this.checkTimeouts();
  }

  #begin(request: Http1Request): void {
    const exchange = new ServerExchange(request, this, this.#deps);
    const { forwarded } = exchange.head;
    exchange.offersLink = this.#exchange === undefined && forwarded !== undefined && this.#deps.mayLink(forwarded);
    // It broke while it waited for its turn.
    if (this.#failure !== undefined && !request.complete) exchange.head.refusal ??= this.#failure;
    if ((this.#deps.keepAliveDisabled || this.#closing) && this.#pipelined.length === 0) exchange.keepAlive = false;
    this.#exchange = exchange;
    this.#phase = 'waiting';
    this.#deps.handler(exchange);
  }

  #beginUpgrade(request: Http1Request): void {
    const deps = this.#deps;
    if (isLinkRequest(request.url, request.rawHeaders, deps.mayLink)) {
      this.client.write(LINK_ACCEPTED);
      deps.serveLink(this.client);
    } else {
      this.#exchange = new UpgradeExchange(request, this.client, deps);
      deps.handler(this.#exchange);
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
      this.#reader.updateFlow();
    } else if (!keepAlive || socket.readableEnded) socket.end(() => this.#closeAfterBody());
    else if (this.#afterAnswer !== undefined) this.#afterAnswer();
    else if (this.#closing) this.checkTimeouts();
  }

  #onHalfClose(): void {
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

  /** A client that is still sending a valid body may read its answer only afterwards. `bodyTimeout` bounds that. */
  #closeAfterBody(): void {
    const { request, head } = this.#exchange as ServerExchange;
    const valid = this.#failure === undefined && head.refusal === undefined;
    if (valid && !request.complete) request.content.once('end', () => this.#discardAndClose());
    else this.#discardAndClose();
  }

  #discardAndClose(): void {
    this.#reader.stop();
    closeGracefully(this.#socket);
  }

  #checkBetweenRequests(): void {
    const { limits } = this.#deps;
    // A connection that has had no request has sent only empty lines, and gets no longer than a head would.
    const idleTimeout = this.#exchange === undefined ? limits.headTimeout : limits.idleTimeout;
    if (this.#failure !== undefined) closeGracefully(this.#socket);
    else if (this.#reader.isInRequest) {
      if (this.#timeInPhase('head', 0) <= limits.headTimeout) return;
      this.#reader.stop();
      this.client.refuse(new RinghopError('request_timeout', 'the request head took too long to arrive'));
    } else if (this.#closing || this.#timeInPhase('idle', 0) > idleTimeout) this.#socket.destroy();
  }

  #checkBodyTimeout(exchange: ServerExchange): void {
    // A body that nobody is reading, or has asked for, is not the client's fault.
    const wanted = exchange.request.content.readableFlowing === true && !exchange.awaitsContinue;
    if (!wanted) this.#phase = 'waiting';
    else if (this.#timeInPhase('body', this.#reader.bytesRead) > this.#deps.limits.bodyTimeout) {
      this.#failure ??= new RinghopError('request_timeout', 'the request body stalled');
      this.#failRequest(exchange, this.#failure);
    }
  }

  #failRequest(exchange: ServerExchange, error: RinghopError): void {
    if (exchange.ended) {
      exchange.flush();
      this.#discardAndClose();
    } else {
      exchange.keepAlive = false;
      exchange.listener?.onBroken(error);
    }
  }

  /** For how long the connection has been in this phase without progress. */
  #timeInPhase(phase: TimeoutPhase, progress: number): number {
    const { now } = this.#deps;
    if (phase !== this.#phase || progress !== this.#progress) this.#since = now;
    this.#phase = phase;
    this.#progress = progress;
    return now - this.#since;
  }
}
