import type { Socket } from 'node:net';
import { createServer as createTlsServer, type Server as TlsServer } from 'node:tls';
import type { LimitsConfig, ServerTlsConfig } from '../../config/types.ts';
import { RinghopError } from '../../errors.ts';
import type { ReplayBudget } from '../../forward/body.ts';
import type { ExchangeHandler } from '../exchange.ts';
import { createPort, emptyBacklog, listen } from '../listen.ts';
import type { Connection, Surroundings } from './connection.ts';
import { http1Server } from './http1-server.ts';
import { http2Server } from './http2-server.ts';
import { ignore, refuseConnection } from './sockets.ts';

const HTTP2_PREFACE = 'PRI * HTTP/2.0';
/** Connections over the limit that are told why. Any more are just closed. */
const MAX_REFUSING = 256;

/** A connection that is new when the port closes has a request on its way, and gets this many ms for it. */
const FIRST_BYTES = 500;

export interface ListenerSettings {
  readonly limits: LimitsConfig;
  /** With the files' contents in place of their paths. */
  readonly tls?: ServerTlsConfig | undefined;
}

/** One port that speaks HTTP/1 and HTTP/2, in the clear or over TLS. */
export class Listener {
  readonly #around: Surroundings;
  readonly #server = createPort();
  /** As accepted, so beneath any TLS. */
  readonly #sockets = new Set<Socket>();
  readonly #connections = new Set<Connection>();
  #http1!: (socket: Socket) => Connection;
  #http2: ((socket: Socket) => Connection) | undefined;
  #tls: TlsServer | undefined;
  #patrol: NodeJS.Timeout | undefined;
  #closing = false;

  constructor(handler: ExchangeHandler, budget: ReplayBudget, settings: ListenerSettings) {
    this.#around = { handler, budget, limits: settings.limits, leaving: false, now: performance.now() };
    this.configure(settings);
    this.#server.on('connection', (socket) => this.#accept(socket));
  }

  get connections(): number {
    return this.#sockets.size;
  }

  /** Connections that are open keep their certificate and their limit on heads. */
  configure({ limits, tls }: ListenerSettings): void {
    this.#around.limits = limits;
    this.#http1 = http1Server(this.#around);
    this.#http2 = undefined;
    this.#tls = tls && this.#tlsServer(tls, limits);
    const shortest = Math.min(limits.headTimeout, limits.bodyTimeout, limits.idleTimeout);
    clearInterval(this.#patrol);
    this.#patrol = setInterval(() => this.#visit(), Math.min(Math.max(shortest / 4, 10), 1000)).unref();
  }

  async listen(address: string, onError: (error: Error) => void): Promise<string> {
    const bound = await listen(this.#server, address);
    this.#server.on('error', onError);
    return bound;
  }

  /** Takes a connection that another process has accepted. */
  adopt(socket: Socket): void {
    socket.allowHalfOpen = true;
    this.#accept(socket);
  }

  emptyBacklog(timeout: number): Promise<void> {
    return emptyBacklog(this.#server, timeout);
  }

  /** From now on every answer is the last of its connection. */
  turnAway(): void {
    this.#around.leaving = true;
    this.#visit();
  }

  /** Stops listening. Each connection closes once it has finished what it has open. */
  close(): void {
    this.#closing = true;
    this.#server.close();
    clearInterval(this.#patrol);
    this.#patrol = setInterval(() => this.#visit(), 50);
    for (const connection of this.#connections) connection.retire();
  }

  destroy(): void {
    clearInterval(this.#patrol);
    for (const socket of this.#sockets) socket.destroy();
  }

  #accept(socket: Socket): void {
    const over = this.#sockets.size - this.#around.limits.connections;
    this.#sockets.add(socket);
    socket.on('error', ignore).on('close', () => this.#sockets.delete(socket));
    if (over >= (this.#tls ? 0 : MAX_REFUSING)) socket.destroy();
    else if (over >= 0)
      refuseConnection(socket, new RinghopError('overloaded', 'too many connections', { retryAfter: 1 }));
    else if (this.#tls) this.#tls.emit('connection', socket);
    else this.#sniff(socket);
  }

  #tlsServer({ cert, key, ca, clientAuth }: ServerTlsConfig, { headTimeout }: LimitsConfig): TlsServer {
    const mutual = { requestCert: clientAuth === 'require', rejectUnauthorized: true };
    return createTlsServer({
      cert,
      key,
      ca,
      ...mutual,
      ALPNProtocols: ['h2', 'http/1.1'],
      handshakeTimeout: headTimeout,
    })
      .on('tlsClientError', (_error, socket) => socket.destroy())
      .on('secureConnection', (socket) => this.#serve(socket.on('error', ignore), socket.alpnProtocol === 'h2'));
  }

  /** In the clear, only its first bytes tell HTTP/2 from HTTP/1. */
  #sniff(socket: Socket): void {
    const close = (): void => void socket.destroy();
    let timer = setTimeout(close, this.#around.limits.headTimeout);
    const retire = (): void => {
      clearTimeout(timer);
      timer = setTimeout(close, FIRST_BYTES);
    };
    const waiting: Connection = { patrol: ignore, retire };
    const stop = (): void => {
      clearTimeout(timer);
      this.#connections.delete(waiting);
      socket.off('data', onData).off('end', close).off('close', stop);
    };
    let seen: Buffer | undefined;
    const onData = (chunk: Buffer): void => {
      seen = seen ? Buffer.concat([seen, chunk]) : chunk;
      const start = seen.toString('latin1', 0, HTTP2_PREFACE.length);
      if (start !== HTTP2_PREFACE && HTTP2_PREFACE.startsWith(start)) return;
      stop();
      socket.pause().unshift(seen);
      this.#serve(socket, start === HTTP2_PREFACE);
      if (start !== HTTP2_PREFACE) socket.resume();
    };
    this.#connections.add(waiting);
    socket.on('data', onData).on('end', close).on('close', stop);
  }

  #serve(socket: Socket, isHttp2: boolean): void {
    if (isHttp2) this.#http2 ??= http2Server(this.#around);
    const connection = (isHttp2 && this.#http2 ? this.#http2 : this.#http1)(socket);
    this.#connections.add(connection);
    socket.on('close', () => this.#connections.delete(connection));
    if (this.#closing) connection.retire();
  }

  #visit(): void {
    this.#around.now = performance.now();
    for (const connection of this.#connections) connection.patrol();
  }
}
