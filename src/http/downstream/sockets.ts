import type { Duplex } from 'node:stream';
import type { RinghopError } from '../../common/errors.ts';
import { formatResponseHead } from '../codec/format.ts';
import { problemOf } from '../problem.ts';
import type { ClientSocket } from './client-socket.ts';

/** How long a client has to read the last answer and close. */
export const LINGER = 2000;

export function ignore(): void {}

/** RFC 9112 §9.6: closing with input unread sends a reset, which can wipe out the answer before it is read. */
export function closeGently(socket: Duplex): void {
  if (socket.destroyed) return;
  const timer = setTimeout(() => socket.destroy(), LINGER);
  socket.once('close', () => clearTimeout(timer));
  socket.end();
  socket.resume();
}

/** Answers a connection that has no request to answer through, and closes it. */
export function refuseConnection(client: ClientSocket, error: RinghopError): void {
  if (!client.socket.writable) return;
  const { headers, body } = problemOf(error);
  client.write(formatResponseHead(error.status, [...headers, 'connection', 'close']) + body.toString('latin1'));
  closeGently(client.socket);
}
