import { Socket } from 'node:net';
import type { ByteStream } from '../io/streams.ts';

/** Where a connection comes from. */
export interface RemoteEndpoint {
  readonly ip: string;
  readonly secure: boolean;
  /** A balancer has named the address in a PROXY header. */
  readonly proxied: boolean;
}

/** A peer on a Unix socket is on this machine. One that has reset a TCP connection has no address either, and may be anyone. */
function ipOf(socket: Socket): string {
  return socket.remoteAddress ?? (socket.destroyed || socket.localPort !== undefined ? '0.0.0.0' : '127.0.0.1');
}

/** `clientIp` is from a PROXY header. */
export function remoteOf(socket: Socket, clientIp?: string): RemoteEndpoint {
  const ip = clientIp ?? ipOf(socket);
  const peerIp = ip.startsWith('::ffff:') ? ip.slice(7) : ip;
  return { ip: peerIp, secure: 'encrypted' in socket, proxied: clientIp !== undefined };
}

/** The far end of an HTTP/1 connection, and the way to write heads to it. */
export class ClientSocket {
  readonly socket: ByteStream;
  readonly remote: RemoteEndpoint;
  /** How many bytes of the next status line have been sent ahead of it. */
  sentAhead = 0;

  constructor(socket: ByteStream, remote: RemoteEndpoint) {
    this.socket = socket;
    this.remote = remote;
  }

  /** Text with one byte to a character. */
  write(text: string, done?: (error?: Error | null) => void): void {
    const rest = this.sentAhead === 0 ? text : text.slice(this.sentAhead);
    this.sentAhead = 0;
    this.socket.write(rest, 'latin1', done);
  }

  /** Closes in a way that cannot be taken for the end of a body. Only plain TCP has a reset. */
  reset(): void {
    const { socket } = this;
    if (socket instanceof Socket && !this.remote.secure && socket.remoteAddress !== undefined) socket.resetAndDestroy();
    else socket.destroy();
  }
}
