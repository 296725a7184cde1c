import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { RawHeaders } from '../../common/fields.ts';
import { formatResponseHead } from '../codec/format.ts';
import { RESTART_FRAME, WebSocketFrameScanner } from '../codec/frame-scanner.ts';
import { ignore } from '../io/streams.ts';
import { type ClientSocket, closeGracefully } from './client-socket.ts';
import type { Tunnel } from './exchange.ts';
import type { Http1Request } from './http1-request.ts';
import { ServerExchange, type ServerExchangeDeps } from './server-exchange.ts';

/** Milliseconds that the two ends have to close in order, while the key's new owner waits. */
export const CLOSING_TIME = 500;

/** Carries bytes both ways after a 101, each way as fast as its reader takes them. */
class SocketTunnel implements Tunnel {
  readonly #client: Duplex;
  readonly #upstream: Duplex;
  /** Follows what the service sends. Undefined unless it is a WebSocket. */
  readonly #frames: WebSocketFrameScanner | undefined;
  /** `restarting` waits for the end of the current frame, after which a Close frame can be put in. */
  #state: 'open' | 'restarting' | 'closing' = 'open';
  #timer: NodeJS.Timeout | undefined;

  constructor(client: Duplex, upstream: Duplex, isWebSocket: boolean, idleTimeout: number) {
    this.#client = client;
    this.#upstream = upstream;
    this.#frames = isWebSocket ? new WebSocketFrameScanner() : undefined;
    upstream.allowHalfOpen = true;
    client.on('data', (chunk) => {
      if (upstream.writable && !upstream.write(chunk)) client.pause();
    });
    upstream.on('data', (chunk) => this.#toClient(chunk));
    client.on('drain', () => upstream.resume());
    upstream.on('drain', () => client.resume());
    client.on('end', () => upstream.end());
    upstream.on('end', () => client.end());
    upstream.on('error', ignore);
    client.on('close', () => (client.readableEnded ? closeGracefully(upstream) : upstream.destroy()));
    upstream.on('close', () => {
      clearTimeout(this.#timer);
      client.resume();
      // A slow reader still gets what the service sent before it closed.
      client.end(() => closeGracefully(client));
    });
    if (idleTimeout > 0 && client instanceof Socket) client.setTimeout(idleTimeout, () => client.destroy());
    client.resume();
    upstream.resume();
  }

  restart(): void {
    if (this.#state !== 'open') return;
    this.#state = 'restarting';
    if (this.#frames === undefined || this.#frames.atBoundary) this.#close();
  }

  #toClient(chunk: Buffer): void {
    if (this.#state === 'closing' || !this.#client.writable) return;
    const restarting = this.#state === 'restarting';
    const length = this.#frames?.advance(chunk, restarting) ?? chunk.length;
    if (!this.#client.write(length === chunk.length ? chunk : chunk.subarray(0, length))) this.#upstream.pause();
    if (restarting && this.#frames?.atBoundary) this.#close();
  }

  /** The client answers the Close frame with its own, and that tells the service. */
  #close(): void {
    this.#state = 'closing';
    if (this.#frames === undefined) this.#client.end();
    else if (!this.#frames.sawClose && this.#client.writable) this.#client.write(RESTART_FRAME);
    this.#upstream.resume();
    this.#timer = setTimeout(() => this.#upstream.destroy(), CLOSING_TIME);
  }
}

/** A request with Upgrade. Nothing after it is read as HTTP, so any answer but a 101 is the connection's last. */
export class UpgradeExchange extends ServerExchange {
  readonly #idleTimeout: number;
  readonly #onEnd = (): void => void this.client.socket.destroy();

  constructor(request: Http1Request, client: ClientSocket, deps: ServerExchangeDeps) {
    super(request, { client, onFinished: () => closeGracefully(client.socket) }, deps);
    this.#idleTimeout = deps.limits.streamIdleTimeout;
    client.socket.on('end', this.#onEnd);
  }

  /** Leaves the socket to another, which also ends the request. */
  detach(): void {
    this.client.socket.off('end', this.#onEnd);
    this.listener = undefined;
  }

  tunnel(headers: RawHeaders, upstream: Duplex): Tunnel {
    const { socket } = this.client;
    this.detach();
    this.client.write(formatResponseHead(101, [...headers, 'Connection', 'Upgrade']));
    const chosen = headers.find((_, i) => i % 2 === 1 && headers[i - 1]?.toLowerCase() === 'upgrade');
    return new SocketTunnel(socket, upstream, chosen?.toLowerCase() === 'websocket', this.#idleTimeout);
  }
}
