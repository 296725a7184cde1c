import type { Socket } from 'node:net';
import { codeOf, RinghopError } from '../../errors.ts';
import type { Connection, Surroundings } from './connection.ts';
import { flushSoon } from './flush.ts';
import { closeWhenQuiet, probeUntilAnswered } from './half-close.ts';
import type { Http1Request } from './http1-request.ts';
import { ListenerExchange } from './listener-exchange.ts';
import { closeGently, refuseConnection } from './sockets.ts';
import { UpgradeExchange } from './upgrade-exchange.ts';

/** Reading stops while this many requests wait for their turn. Those that were read already join them. */
const MAX_PIPELINED = 16;

const UPGRADE_OUT_OF_TURN = new RinghopError('bad_request', 'an upgrade cannot be pipelined');

type Phase = 'head' | 'body' | 'sending' | 'waiting' | 'discard' | 'idle';

export interface Reading {
  stop(): void;
  start(): void;
}

/** The requests of one HTTP/1 connection, and its timeouts. */
export class Http1Connection implements Connection {
  readonly #socket: Socket;
  readonly #reading: Reading;
  readonly #around: Surroundings;
  readonly #onFinished = (): void => this.#next();
  /** The latest to have begun. */
  #exchange: ListenerExchange | undefined;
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
  /** Input beyond this belongs to the next request. Unknown until the body has arrived. */
  #requestEnd: number | undefined = 0;

  constructor(socket: Socket, reading: Reading, around: Surroundings) {
    this.#socket = socket;
    this.#reading = reading;
    this.#around = around;
    socket.on('drain', () => this.#exchange?.watcher?.onDrain());
    socket.on('end', () => this.#halfClosed());
    socket.on('close', () => {
      this.#exchange?.gone();
      this.#exchange?.request.breakOff();
    });
  }

  request(request: Http1Request): void {
    if (!this.#socket.writable) return;
    this.flush();
    if (this.#exchange?.finished !== false) {
      this.#due = request;
      flushSoon(this);
    } else if (this.#pipelined.push(request) === MAX_PIPELINED) this.#reading.stop();
  }

  /** Begins the request that is due. Whatever looks at the connection's state calls this first. */
  flush(): void {
    const request = this.#due;
    this.#due = undefined;
    if (request !== undefined && this.#socket.writable) this.#begin(request);
  }

  upgrade(request: Http1Request, early: Buffer): void {
    this.flush();
    const ahead = this.#exchange;
    if (!this.#socket.writable) closeGently(this.#socket);
    else if (ahead?.finished !== false) {
      this.#upgraded = true;
      this.#exchange = new UpgradeExchange(request, early, this.#around);
      this.#around.handler(this.#exchange);
    } else if (ahead.ended && this.#pipelined.length === 0) {
      // A quick client has read that answer before we hear that it was written.
      this.#afterAnswer = () => this.upgrade(request, early);
    } else {
      // Those ahead are answered, and the client sends this one again. node:http has let go of the socket.
      this.#failure = UPGRADE_OUT_OF_TURN;
      this.retire();
    }
  }

  /** The parser has given up, or the socket has. */
  broken(cause: Error): void {
    const code = codeOf(cause);
    if (!code?.startsWith('HPE_') || code === 'HPE_INVALID_EOF_STATE') {
      this.#socket.destroy();
      return;
    }
    // The parser says so again for all further input.
    if (this.#failure !== undefined) return;
    this.flush();
    this.#exchange?.flush();
    const exchange = this.#exchange;
    const error =
      code === 'HPE_HEADER_OVERFLOW'
        ? new RinghopError('headers_too_large', `the request head is over ${this.#around.limits.headerBytes} bytes`)
        : new RinghopError('bad_request', `the request is not valid HTTP (${code})`);
    this.#failure = error;
    if (exchange?.request.complete === false) this.#breakOff(exchange, error);
    else if (this.#pipelined.length > 0 || (exchange && !(exchange.ended && exchange.keepAlive))) this.retire();
    else if (exchange?.finished === false) this.#afterAnswer = () => refuseConnection(this.#socket, error);
    else refuseConnection(this.#socket, error);
  }

  patrol(): void {
    if (this.#upgraded) return;
    this.flush();
    const { limits } = this.#around;
    const socket = this.#socket;
    const exchange = this.#exchange;
    const complete = exchange?.request.complete ?? true;
    const answered = exchange?.finished ?? true;
    if (complete) this.#requestEnd ??= socket.bytesRead;
    if (socket.writableLength > 0) {
      // A client may send all of its body before it reads.
      const moved = socket.bytesWritten - socket.writableLength + (complete ? 0 : socket.bytesRead);
      if (this.#lasted('sending', moved) > limits.bodyTimeout) socket.destroy();
    } else if (!complete) {
      if (!answered) this.#watchBody(exchange as ListenerExchange);
      else if (this.#lasted('discard', 0) > limits.bodyTimeout) socket.destroy();
    } else if (!answered) this.#phase = 'waiting';
    else if (socket.writable) this.#watchBetweenRequests(this.#requestEnd as number);
    else if (this.#lasted('discard', 0) > limits.bodyTimeout) socket.destroy();
  }

  retire(): void {
    if (this.#upgraded) return;
    this.#last = true;
    this.flush();
    if (this.#exchange?.headed === false && this.#pipelined.length === 0) this.#exchange.keepAlive = false;
    this.patrol();
  }

  #begin(request: Http1Request): void {
    const exchange = new ListenerExchange(request, this.#around, this.#onFinished);
    // It broke while it waited for its turn.
    if (this.#failure !== undefined && !request.complete) exchange.head.mistake ??= this.#failure;
    if ((this.#around.leaving || this.#last) && this.#pipelined.length === 0) exchange.keepAlive = false;
    this.#exchange = exchange;
    this.#phase = 'waiting';
    this.#requestEnd = exchange.body === undefined ? this.#socket.bytesRead : undefined;
    this.#around.handler(exchange);
  }

  /** A response has been sent. */
  #next(): void {
    const { keepAlive, request, body } = this.#exchange as ListenerExchange;
    const socket = this.#socket;
    if (!request.complete) body?.release();
    const waiting = this.#pipelined.length;
    if (keepAlive ? waiting === MAX_PIPELINED : waiting >= MAX_PIPELINED) this.#reading.start();
    if (!socket.writable) return;
    if (keepAlive && waiting > 0) this.#begin(this.#pipelined.shift() as Http1Request);
    else if (!keepAlive || socket.readableEnded) socket.end(() => this.#linger());
    else if (this.#afterAnswer !== undefined) this.#afterAnswer();
    else if (this.#last) this.patrol();
  }

  #halfClosed(): void {
    this.flush();
    const socket = this.#socket;
    const exchange = this.#exchange;
    if (this.#upgraded || !socket.writable) return;
    if (exchange === undefined || exchange.finished) socket.end();
    else if (exchange.ended && this.#pipelined.length === 0) return;
    // A peer never half closes.
    else if (exchange.head.forwarded !== undefined) socket.destroy();
    else if (exchange.headed && !exchange.ended) closeWhenQuiet(socket);
    else probeUntilAnswered(socket);
  }

  /** A client that is still sending a sound body may not read its answer until it is done. The patrol bounds that. */
  #linger(): void {
    const { request, head } = this.#exchange as ListenerExchange;
    const sound = this.#failure === undefined && head.mistake === undefined;
    if (sound && !request.complete) request.content.once('end', () => closeGently(this.#socket));
    else closeGently(this.#socket);
  }

  #watchBetweenRequests(requestEnd: number): void {
    const { limits } = this.#around;
    const socket = this.#socket;
    if (this.#failure !== undefined) closeGently(socket);
    else if (socket.bytesRead > requestEnd) {
      if (this.#lasted('head', 0) <= limits.headTimeout) return;
      refuseConnection(socket, new RinghopError('request_timeout', 'the request head took too long to arrive'));
    } else if (this.#last || this.#lasted('idle', requestEnd) > limits.idleTimeout) socket.destroy();
  }

  #watchBody(exchange: ListenerExchange): void {
    // A body that nobody is reading, or has asked for, is not the client's fault.
    const wanted = exchange.request.content.readableFlowing === true && !exchange.awaitsContinue;
    if (!wanted) this.#phase = 'waiting';
    else if (this.#lasted('body', this.#socket.bytesRead) > this.#around.limits.bodyTimeout) {
      this.#failure ??= new RinghopError('request_timeout', 'the request body stalled');
      this.#breakOff(exchange, this.#failure);
    }
  }

  #breakOff(exchange: ListenerExchange, error: RinghopError): void {
    if (exchange.ended) {
      exchange.flush();
      closeGently(this.#socket);
    } else {
      exchange.keepAlive = false;
      exchange.watcher?.onBroken(error);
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
