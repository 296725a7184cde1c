import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { RESTART_FRAME, WebSocketFrameScanner } from '../codec/frame-scanner.ts';
import type { Tunnel } from './exchange.ts';
import { closeGently, ignore } from './sockets.ts';

/** How long the two ends have to close in order, while the key's new owner waits. */
const CLOSING_TIME = 500;

/** Carries bytes both ways after a 101, each way as fast as its reader takes them. */
export class SocketTunnel implements Tunnel {
  readonly #client: Duplex;
  readonly #upstream: Duplex;
  /** Of what the service sends. Undefined for other protocols. */
  readonly #frames: WebSocketFrameScanner | undefined;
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
    client.on('close', () => (client.readableEnded ? closeGently(upstream) : upstream.destroy()));
    upstream.on('close', () => {
      clearTimeout(this.#timer);
      client.resume();
      // A slow reader still gets what the service sent before it closed.
      client.end(() => closeGently(client));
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
