import type { Duplex } from 'node:stream';
import type { RawHeaders } from '../../forward/headers.ts';
import type { Tunnel } from '../exchange.ts';
import type { Surroundings } from './connection.ts';
import type { Http1Request } from './http1-request.ts';
import { ListenerExchange } from './listener-exchange.ts';
import { closeGently, headText } from './sockets.ts';
import { SocketTunnel } from './tunnel.ts';

/** A request that node:http has let go of, socket and all. Any answer but a 101 is the connection's last. */
export class UpgradeExchange extends ListenerExchange {
  readonly #idleTimeout: number;
  readonly #onEnd = (): void => void this.socket.destroy();

  constructor(request: Http1Request, early: Buffer, around: Surroundings) {
    super(request, around, () => closeGently(request.socket));
    this.#idleTimeout = around.limits.streamIdleTimeout;
    if (early.length > 0) this.socket.unshift(early);
    this.socket.on('end', this.#onEnd);
  }

  tunnel(headers: RawHeaders, upstream: Duplex): Tunnel {
    const { socket } = this;
    socket.off('end', this.#onEnd);
    socket.write(headText(101, [...headers, 'Connection', 'Upgrade']), 'latin1');
    // From here on the tunnel closes the member's socket, and that ends the request.
    this.watcher = undefined;
    const chosen = headers.find((_, i) => i % 2 === 1 && headers[i - 1]?.toLowerCase() === 'upgrade');
    return new SocketTunnel(socket, upstream, chosen?.toLowerCase() === 'websocket', this.#idleTimeout);
  }
}
