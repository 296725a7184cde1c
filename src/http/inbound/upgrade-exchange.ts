import { type IncomingMessage, ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';
import type { ReplayBudget } from '../../forward/body.ts';
import type { RawHeaders } from '../../forward/transport.ts';
import type { Tunnel } from '../exchange.ts';
import { Http1Exchange } from './http1-exchange.ts';
import { closeGently, headText } from './sockets.ts';
import { SocketTunnel } from './tunnel.ts';

/** A request that node:http has let go of, socket and all. Any answer but a 101 is the connection's last. */
export class UpgradeExchange extends Http1Exchange {
  readonly #idleTimeout: number;
  readonly #onEnd = (): void => void this.socket.destroy();
  readonly #onDrain = (): void => this.watcher?.onDrain();

  constructor(request: IncomingMessage, early: Buffer, budget: ReplayBudget, idleTimeout: number) {
    super({ request, response: new ServerResponse(request), budget });
    const { socket, response } = this;
    this.#idleTimeout = idleTimeout;
    if (early.length > 0) socket.unshift(early);
    response.shouldKeepAlive = false;
    response.assignSocket(socket);
    response.on('finish', () => closeGently(socket));
    socket.on('end', this.#onEnd).on('drain', this.#onDrain);
  }

  tunnel(headers: RawHeaders, upstream: Duplex): Tunnel {
    const { socket } = this;
    this.response.detachSocket(socket);
    socket.off('end', this.#onEnd).off('drain', this.#onDrain);
    socket.write(headText(101, [...headers, 'Connection', 'Upgrade']), 'latin1');
    // From here on the tunnel closes the member's socket, and that ends the request.
    this.watcher = undefined;
    const chosen = headers.find((_, i) => i % 2 === 1 && headers[i - 1]?.toLowerCase() === 'upgrade');
    return new SocketTunnel(socket, upstream, chosen?.toLowerCase() === 'websocket', this.#idleTimeout);
  }
}
