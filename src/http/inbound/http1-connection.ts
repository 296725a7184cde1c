import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { codeOf, RinghopError } from '../../errors.ts';
import type { Connection, Surroundings } from './connection.ts';
import { closeWhenQuiet, probeUntilAnswered } from './half-close.ts';
import type { Http1Exchange } from './http1-exchange.ts';
import type { Http1Request } from './http1-request.ts';
import { ListenerExchange } from './listener-exchange.ts';
import { closeGently, refuseConnection } from './sockets.ts';
import { UpgradeExchange } from './upgrade-exchange.ts';

/** Reading stops while about this many requests wait for their turn. */
const MAX_PIPELINED = 16;

const UPGRADE_OUT_OF_TURN = new RinghopError('bad_request', 'an upgrade cannot be pipelined');

type Phase = 'head' | 'body' | 'sending' | 'waiting' | 'discard' | 'idle';

/** node:http stops reading a connection while the output that its queued responses declare is over the high-water mark. */
type Queued = ServerResponse & { _onPendingData(bytes: number): void };

/** The requests of one HTTP/1 connection, and its timeouts. */
export class Http1Connection implements Connection {
  readonly #socket: Socket;
  readonly #around: Surroundings;
  /** The latest to have begun. */
  #exchange: Http1Exchange | undefined;
  #pipelined = 0;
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

  constructor(socket: Socket, around: Surroundings) {
    this.#socket = socket;
    this.#around = around;
    socket.on('close', () => this.#exchange?.gone());
    socket.on('end', () => this.#halfClosed());
    // How node:http closes after a last response.
    socket.destroySoon = () => socket.end(() => this.#linger());
  }

  request(request: Http1Request, response: ServerResponse): void {
    if (response.socket !== null) {
      this.#begin(request, response);
      return;
    }
    // RFC 9112 §9.3.2: pipelined requests may depend on each other, so each waits its turn.
    const share = Math.ceil(this.#socket.writableHighWaterMark / MAX_PIPELINED);
    const takeTurn = (): void => {
      this.#pipelined--;
      (response as Queued)._onPendingData(-share);
      this.#begin(request, response);
    };
    this.#pipelined++;
    (response as Queued)._onPendingData(share);
    response.once('socket', () => process.nextTick(takeTurn));
  }

  upgrade(request: IncomingMessage, early: Buffer): void {
    const { budget, limits, handler } = this.#around;
    const socket = this.#socket;
    if (this.#pipelined > 0 || this.#exchange?.response.socket) {
      // Those ahead are answered, and the client sends this one again. node:http has let go of the socket.
      socket.on('drain', () => this.#exchange?.watcher?.onDrain());
      this.#failure = UPGRADE_OUT_OF_TURN;
      this.retire();
    } else if (socket.writable) {
      this.#upgraded = true;
      this.#exchange = new UpgradeExchange(request, early, budget, limits.streamIdleTimeout);
      handler(this.#exchange);
    } else closeGently(socket);
  }

  /** The parser has given up, or the socket has. */
  broken(cause: Error): void {
    const code = codeOf(cause);
    const exchange = this.#exchange;
    if (!code?.startsWith('HPE_') || code === 'HPE_INVALID_EOF_STATE') {
      this.#socket.destroy();
      return;
    }
    // The parser says so again for all further input.
    if (this.#failure !== undefined) return;
    const error =
      code === 'HPE_HEADER_OVERFLOW'
        ? new RinghopError('headers_too_large', `the request head is over ${this.#around.limits.headerBytes} bytes`)
        : new RinghopError('bad_request', `the request is not valid HTTP (${code})`);
    this.#failure = error;
    if (exchange?.request.complete === false) this.#breakOff(exchange, error);
    else if (
      this.#pipelined > 0 ||
      (exchange && !(exchange.response.writableEnded && exchange.response.shouldKeepAlive))
    ) {
      this.retire();
    } else refuseConnection(this.#socket, error);
  }

  patrol(): void {
    if (this.#upgraded) return;
    const { limits } = this.#around;
    const socket = this.#socket;
    const exchange = this.#exchange;
    const complete = exchange?.request.complete ?? true;
    const answered = exchange?.response.writableFinished ?? true;
    if (complete) this.#requestEnd ??= socket.bytesRead;
    if (socket.writableLength > 0) {
      // A client may send all of its body before it reads.
      const moved = socket.bytesWritten - socket.writableLength + (complete ? 0 : socket.bytesRead);
      if (this.#lasted('sending', moved) > limits.bodyTimeout) socket.destroy();
    } else if (!complete) {
      if (!answered) this.#watchBody(exchange as Http1Exchange);
      else if (this.#lasted('discard', 0) > limits.bodyTimeout) socket.destroy();
    } else if (!answered || this.#pipelined > 0) this.#phase = 'waiting';
    else if (socket.writable) this.#watchBetweenRequests(this.#requestEnd as number);
    else if (this.#lasted('discard', 0) > limits.bodyTimeout) socket.destroy();
  }

  retire(): void {
    if (this.#upgraded) return;
    this.#last = true;
    const response = this.#exchange?.response;
    if (response !== undefined && this.#pipelined === 0) {
      if (response.headersSent) response.once('close', () => this.patrol());
      else response.shouldKeepAlive = false;
    }
    this.patrol();
  }

  #begin(request: Http1Request, response: ServerResponse): void {
    if (!this.#socket.writable) return;
    const { budget, handler, leaving } = this.#around;
    if ((leaving || this.#last) && this.#pipelined === 0) response.shouldKeepAlive = false;
    const exchange = new ListenerExchange({ request, response, budget });
    request.bodiless = exchange.body === undefined;
    // It broke while it waited for its turn.
    if (this.#failure !== undefined && !request.complete) exchange.head.mistake ??= this.#failure;
    this.#exchange = exchange;
    this.#phase = 'waiting';
    this.#requestEnd = exchange.body === undefined ? this.#socket.bytesRead : undefined;
    handler(exchange);
  }

  #halfClosed(): void {
    const socket = this.#socket;
    if (this.#upgraded || this.#exchange === undefined || !socket.writable) return;
    const { response, head } = this.#exchange;
    if (response.writableEnded && this.#pipelined === 0) return;
    // A peer never half closes.
    if (head.forwarded !== undefined) socket.destroy();
    else if (response.headersSent && !response.writableEnded) closeWhenQuiet(socket);
    else probeUntilAnswered(socket);
  }

  /** A client that is still sending a sound body may not read its answer until it is done. The patrol bounds that. */
  #linger(): void {
    const exchange = this.#exchange;
    const sound = this.#failure === undefined && exchange?.head.mistake === undefined;
    if (sound && exchange?.request.complete === false) exchange.request.once('end', () => closeGently(this.#socket));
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

  #watchBody(exchange: Http1Exchange): void {
    // A body that nobody is reading, or has asked for, is not the client's fault.
    const wanted = exchange.request.readableFlowing === true && !exchange.awaitsContinue;
    if (!wanted) this.#phase = 'waiting';
    else if (this.#lasted('body', this.#socket.bytesRead) > this.#around.limits.bodyTimeout) {
      this.#failure ??= new RinghopError('request_timeout', 'the request body stalled');
      this.#breakOff(exchange, this.#failure);
    }
  }

  #breakOff({ response, watcher }: Http1Exchange, error: RinghopError): void {
    if (response.writableEnded) closeGently(this.#socket);
    else {
      response.shouldKeepAlive = false;
      watcher?.onBroken(error);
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
