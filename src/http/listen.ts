import { once } from 'node:events';
import { lstatSync, unlinkSync } from 'node:fs';
import { type AddressInfo, connect, type Server } from 'node:net';
import { formatAddress, parseAddress } from '../address.ts';
import { codeOf, messageOf } from '../errors.ts';

/** Room for every client of a restarted node to reconnect at once. The kernel may allow less. */
const BACKLOG = 4096;

/** Resolves with the address as bound, which differs for port 0. */
export async function listen(server: Server, text: string): Promise<string> {
  const address = parseAddress(text);
  if (address.kind === 'unix') await removeIfAbandoned(address.path);
  const where = address.kind === 'unix' ? { path: address.path } : { host: address.host, port: address.port };
  await once(server.listen({ ...where, backlog: BACKLOG }), 'listening');
  return address.kind === 'unix' ? text : formatAddress({ ...address, port: (server.address() as AddressInfo).port });
}

/** A process that was killed leaves its socket file behind. */
async function removeIfAbandoned(path: string): Promise<void> {
  if (!lstatSync(path, { throwIfNoEntry: false })?.isSocket()) return;
  const socket = connect(path);
  const failure = await once(socket, 'connect').then(() => undefined, codeOf);
  socket.destroy();
  if (failure === 'ECONNREFUSED') unlinkSync(path);
}

export function whyNotListening(address: string, error: unknown): string {
  const reasons: Record<string, string> = {
    EADDRINUSE: 'is already in use: stop what listens there, or choose another',
    EACCES: 'is not open to this user: choose a port from 1024 up, or a folder that it may write to',
    EADDRNOTAVAIL: 'is not an address of this machine: use one that is, or 0.0.0.0',
    ENOTFOUND: 'has a host name that does not resolve: write an IP address',
  };
  return `${address} ${reasons[codeOf(error) ?? ''] ?? `cannot be listened on: ${messageOf(error)}`}`;
}
