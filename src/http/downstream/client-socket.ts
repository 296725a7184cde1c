import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { RinghopError } from '../../common/errors.ts';
import { formatResponseHead } from '../codec/format.ts';
import type { ByteStream, WriteCallback } from '../io/streams.ts';
import { problemOf } from '../problem.ts';

/** Where a connection comes from. */
export interface RemoteEndpoint {
  readonly ip: string;
  readonly secure: boolean;
  /** A balancer has named the address in a PROXY header. */
  readonly proxied: boolean;
}

/** A client on a Unix socket is local. One that has reset a TCP connection has no address either, and may be anyone. */
function ipOf(socket: Socket): string {
  return socket.remoteAddress ?? (socket.destroyed || socket.localPort !== undefined ? '0.0.0.0' : '127.0.0.1');
}

/** `clientIp` is the address from a PROXY header, if there was one. */
export function remoteOf(socket: Socket, clientIp?: string): RemoteEndpoint {
  const reported = clientIp ?? ipOf(socket);
  const ip = reported.startsWith('::ffff:') ? reported.slice(7) : reported;
  return { ip, secure: 'encrypted' in socket, proxied: clientIp !== undefined };
}

/** Milliseconds that a client has to read the last response and close. */
export const CLOSE_TIMEOUT = 2000;

/** RFC 9112 §9.6: closing with input unread sends a reset, which can wipe out the answer before it is read. */
export function closeGracefully(socket: Duplex): void {
  if (socket.destroyed) return;
  const timer = setTimeout(() => socket.destroy(), CLOSE_TIMEOUT);
  socket.once('close', () => clearTimeout(timer));
  socket.end();
  socket.resume();
}

/** The socket of an HTTP/1 client. Heads go through `write`, which leaves out what `half-close.ts` has sent ahead. */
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
  write(text: string, done?: WriteCallback): void {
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

  /** Answers a connection that has no request to answer through, and closes it. */
  refuse(error: RinghopError): void {
    if (!this.socket.writable) return;
    const { headers, body } = problemOf(error);
    this.write(formatResponseHead(error.status, [...headers, 'connection', 'close']) + body.toString('latin1'));
    closeGracefully(this.socket);
  }
}
