import type { Socket } from 'node:net';
import { createServer, type Server, type TLSSocket } from 'node:tls';
import type { ServerTlsConfig } from '../../config/types.ts';
import { ignore } from '../io/streams.ts';

/** `clientIp` is what was given to `accept`. */
type OnSecure = (socket: TLSSocket, clientIp: string | undefined) => void;

/** Node does not say which accepted socket a TLS one runs on, but the two report the same addresses. */
function endsOf({ remoteAddress, remotePort, localAddress }: Socket): string {
  return `${remoteAddress} ${remotePort} ${localAddress}`;
}

/** Does the TLS handshake on connections that have been accepted in the clear. */
export class TlsAcceptor {
  readonly #config: ServerTlsConfig;
  readonly #timeout: number;
  readonly #onSecure: OnSecure;
  readonly #server: Server;
  /** The client's address for each open connection that has had a PROXY header, by `endsOf`. */
  readonly #clients = new Map<string, { readonly ip: string }>();

  constructor(config: ServerTlsConfig, timeout: number, onSecure: OnSecure) {
    this.#config = config;
    this.#timeout = timeout;
    this.#onSecure = onSecure;
    this.#server = this.#serverFor((socket) =>
      this.#clients.size === 0 ? undefined : this.#clients.get(endsOf(socket))?.ip,
    );
  }

  accept(socket: Socket, clientIp?: string): void {
    // A client that closes during the handshake, as a TCP health check does, has gone.
    socket.allowHalfOpen = false;
    if (clientIp === undefined) this.#server.emit('connection', socket);
    // Connections on a Unix socket have no addresses to tell them apart.
    else if (socket.remotePort === undefined) this.#serverFor(() => clientIp).emit('connection', socket);
    else {
      const [ends, client] = [endsOf(socket), { ip: clientIp }];
      this.#clients.set(ends, client);
      socket.once('close', () => this.#clients.get(ends) === client && this.#clients.delete(ends));
      this.#server.emit('connection', socket);
    }
  }

  #serverFor(clientIpOf: (socket: TLSSocket) => string | undefined): Server {
    const { cert, key, ca, clientAuth } = this.#config;
    const mutual = { requestCert: clientAuth === 'require', rejectUnauthorized: true };
    const handshake = { ALPNProtocols: ['h2', 'http/1.1'], handshakeTimeout: this.#timeout };
    return createServer({ cert, key, ca, ...mutual, ...handshake })
      .on('tlsClientError', (_error, socket) => socket.destroy())
      .on('secureConnection', (socket) => {
        socket.allowHalfOpen = true;
        this.#onSecure(socket.on('error', ignore), clientIpOf(socket));
      });
  }
}
