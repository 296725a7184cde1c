import { STATUS_CODES } from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { RinghopError } from '../../errors.ts';
import type { RawHeaders } from '../../forward/headers.ts';
import { FieldLines } from '../field-lines.ts';
import { problemOf } from '../problem.ts';

/** How long a client has to read the last answer and close. */
const LINGER = 2000;

export function ignore(): void {}

/** A peer on a Unix socket is on this machine. */
export function peerIpOf({ remoteAddress = '127.0.0.1' }: Socket): string {
  return remoteAddress[0] === ':' && remoteAddress.startsWith('::ffff:') ? remoteAddress.slice(7) : remoteAddress;
}

const lines = new FieldLines();

export function headText(status: number, headers: RawHeaders, reason = ''): string {
  const usual = status === 200 && reason === 'OK';
  const start = usual ? 'HTTP/1.1 200 OK\r\n' : `HTTP/1.1 ${status} ${reason || (STATUS_CODES[status] ?? '')}\r\n`;
  return `${start}${lines.of(headers)}\r\n`;
}

/** RFC 9112 §9.6: closing with input unread sends a reset, which can wipe out the answer before it is read. */
export function closeGently(socket: Duplex): void {
  if (socket.destroyed) return;
  const timer = setTimeout(() => socket.destroy(), LINGER);
  socket.once('close', () => clearTimeout(timer));
  socket.end();
  socket.resume();
}

/** Answers a connection that has no request to answer through, and closes it. */
export function refuseConnection(socket: Socket, error: RinghopError): void {
  if (!socket.writable) return;
  const { headers, body } = problemOf(error);
  socket.write(headText(error.status, [...headers, 'connection', 'close']), 'latin1');
  socket.write(body);
  closeGently(socket);
}
