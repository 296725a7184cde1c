import type { Duplex } from 'node:stream';
import type { RawHeaders } from '../../common/fields.ts';
import { formatResponseHead } from '../codec/format.ts';
import type { ClientSocket } from './client-socket.ts';
import type { DownstreamDeps } from './connection.ts';
import type { Tunnel } from './exchange.ts';
import type { Http1Request } from './http1-request.ts';
import { ServerExchange } from './server-exchange.ts';
import { closeGently } from './sockets.ts';
import { SocketTunnel } from './tunnel.ts';

/** A request behind which no more is read as HTTP. Any answer but a 101 is the connection's last. */
export class UpgradeExchange extends ServerExchange {
  readonly #idleTimeout: number;
  readonly #onEnd = (): void => void this.client.socket.destroy();

  constructor(request: Http1Request, client: ClientSocket, around: DownstreamDeps) {
    super(request, { client, onFinished: () => closeGently(client.socket) }, around);
    this.#idleTimeout = around.limits.streamIdleTimeout;
    client.socket.on('end', this.#onEnd);
  }

  tunnel(headers: RawHeaders, upstream: Duplex): Tunnel {
    const { socket } = this.client;
    socket.off('end', this.#onEnd);
    this.client.write(formatResponseHead(101, [...headers, 'Connection', 'Upgrade']));
    // From here on the tunnel closes the member's socket, and that ends the request.
    this.listener = undefined;
    const chosen = headers.find((_, i) => i % 2 === 1 && headers[i - 1]?.toLowerCase() === 'upgrade');
    return new SocketTunnel(socket, upstream, chosen?.toLowerCase() === 'websocket', this.#idleTimeout);
  }
}
