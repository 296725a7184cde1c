import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { codeOf, RinghopError } from '../../errors.ts';
import type { Connection, Surroundings } from './connection.ts';
import { Http1Exchange } from './http1-exchange.ts';
import { closeGently, refuseConnection } from './sockets.ts';
import { UpgradeExchange } from './upgrade-exchange.ts';

/** Requests that a client may send ahead of their answers. */
const MAX_PIPELINED = 1024;

/** The requests of one HTTP/1 connection, and its timeouts. */
export class Http1Connection implements Connection {
  readonly #socket: Socket;
  readonly #around: Surroundings;
  /** The latest. */
  #exchange: Http1Exchange | undefined;
  #pipelined = 0;
  #last = false;
  #upgraded = false;
  /** What the last patrol saw, and since when. */
  #phase: 'head' | 'body' | 'answer' | 'discard' | 'idle' = 'head';
  #since: number;
  #progress = 0;
  /** Input beyond this belongs to the next request. Unknown until the body has arrived. */
  #requestEnd: number | undefined = 0;

  constructor(socket: Socket, around: Surroundings) {
    this.#socket = socket;
    this.#around = around;
    this.#since = around.now;
    socket.on('close', () => this.#exchange?.gone());
    // How node:http closes after a last response.
    socket.destroySoon = () => socket.end(() => closeGently(socket));
  }

  request(request: IncomingMessage, response: ServerResponse): void {
    if (response.socket !== null) this.#begin(request, response);
    else if (++this.#pipelined > MAX_PIPELINED) this.#socket.destroy();
    else {
      // RFC 9112 §9.3.2: pipelined requests may depend on each other, so each waits its turn.
      response.once('socket', () => {
        this.#pipelined--;
        process.nextTick(() => this.#begin(request, response));
      });
    }
  }

  upgrade(request: IncomingMessage, early: Buffer): void {
    const { budget, limits, handler } = this.#around;
    if (this.#pipelined > 0 || this.#exchange?.response.writableFinished === false || !this.#socket.writable) {
      this.#socket.destroy();
      return;
    }
    this.#upgraded = true;
    this.#exchange = new UpgradeExchange(request, early, budget, limits.streamIdleTimeout);
    handler(this.#exchange);
  }

  /** The parser has given up, or the socket has. */
  broken(cause: Error): void {
    const code = codeOf(cause);
    const exchange = this.#exchange;
    if (!code?.startsWith('HPE_') || code === 'HPE_INVALID_EOF_STATE') {
      this.#socket.destroy();
      return;
    }
    const error =
      code === 'HPE_HEADER_OVERFLOW'
        ? new RinghopError('headers_too_large', `the request head is over ${this.#around.limits.headerBytes} bytes`)
        : new RinghopError('bad_request', `the request is not valid HTTP (${code})`);
    if (exchange === undefined || (exchange.request.complete && exchange.response.writableEnded)) {
      refuseConnection(this.#socket, error);
    } else if (exchange.request.complete) {
      if (this.#pipelined > 0) this.#socket.destroy();
      else this.retire();
    } else this.#breakOff(exchange, error);
  }

  patrol(): void {
    if (this.#upgraded) return;
    const { now, limits } = this.#around;
    const socket = this.#socket;
    const exchange = this.#exchange;
    const answered = exchange?.response.writableFinished ?? true;
    if (exchange?.request.complete === false) {
      if (!answered) this.#watchBody(exchange);
      else if (this.#lasted('discard', 0) > limits.bodyTimeout) socket.destroy();
      return;
    }
    this.#requestEnd ??= socket.bytesRead;
    if (!answered || this.#pipelined > 0) {
      const taken = socket.writableLength === 0 ? -now : socket.bytesWritten - socket.writableLength;
      if (this.#lasted('answer', taken) > limits.bodyTimeout) socket.destroy();
    } else if (socket.bytesRead > this.#requestEnd) {
      if (this.#lasted('head', 0) <= limits.headTimeout) return;
      refuseConnection(socket, new RinghopError('request_timeout', 'the request head took too long to arrive'));
    } else if (this.#last || this.#lasted('idle', this.#requestEnd) > limits.idleTimeout) socket.destroy();
  }

  retire(): void {
    if (this.#upgraded) return;
    this.#last = true;
    const response = this.#exchange?.response;
    if (response && !response.headersSent && this.#pipelined === 0) response.shouldKeepAlive = false;
    this.patrol();
  }

  #begin(request: IncomingMessage, response: ServerResponse): void {
    if (!this.#socket.writable) return;
    const { budget, handler, leaving } = this.#around;
    if ((leaving || this.#last) && this.#pipelined === 0) response.shouldKeepAlive = false;
    const exchange = new Http1Exchange({ request, response, budget });
    this.#exchange = exchange;
    this.#phase = 'answer';
    this.#progress = -1;
    this.#requestEnd = exchange.body === undefined ? this.#socket.bytesRead : undefined;
    handler(exchange);
  }

  #watchBody(exchange: Http1Exchange): void {
    const { now, limits } = this.#around;
    // A body that nobody is reading is not the client's fault.
    const wanted = exchange.request.readableFlowing === true;
    if (this.#lasted('body', wanted ? this.#socket.bytesRead : -now) <= limits.bodyTimeout) return;
    this.#breakOff(exchange, new RinghopError('request_timeout', 'the request body stalled'));
  }

  #breakOff(exchange: Http1Exchange, error: RinghopError): void {
    if (exchange.response.writableEnded) {
      if (this.#socket.writable) closeGently(this.#socket);
      return;
    }
    exchange.response.shouldKeepAlive = false;
    exchange.watcher?.onBroken(error);
  }

  /** For how long the connection has been in this phase without progress. */
  #lasted(phase: 'head' | 'body' | 'answer' | 'discard' | 'idle', progress: number): number {
    const { now } = this.#around;
    if (phase !== this.#phase || progress !== this.#progress) this.#since = now;
    this.#phase = phase;
    this.#progress = progress;
    return now - this.#since;
  }
}
