import { once } from 'node:events';
import { lstatSync, unlinkSync } from 'node:fs';
import { type AddressInfo, connect, createServer, type Server, type ServerOpts } from 'node:net';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { canonicalIp, formatAddress, parseAddress } from '../../common/address.ts';
import { codeOf, messageOf } from '../../common/errors.ts';

/** Room for every client of a restarted node to reconnect at once. The kernel may allow less. */
export const BACKLOG = 4096;
/** Clients that never stop connecting keep a closing port open for this many ms at most. */
const LONGEST_EMPTYING = 500;
/** A turn of the event loop that takes more ms than this has done other work, or lost the CPU, since its poll. */
const IDLE_TURN = 0.1;

/** A server with the socket options that clients' traffic needs. */
export function createTcpServer(options?: ServerOpts): Server {
  return createServer({
    allowHalfOpen: true,
    noDelay: true,
    keepAlive: true,
    keepAliveInitialDelay: 60_000,
    ...options,
  });
}

/** Accepts the connections that wait. Closing the port would reset them, and their clients cannot tell what has run. */
export async function emptyBacklog(server: Server, timeout: number): Promise<void> {
  const start = performance.now();
  const time = Math.min(timeout, LONGEST_EMPTYING);
  let more = true;
  const note = (): void => {
    more = true;
  };
  server.on('connection', note);
  while (more && performance.now() - start < time) {
    // A process that spins here uses up its share of the CPU, and is put aside just before it closes the port.
    await sleep(1);
    more = false;
    const beforePoll = performance.now();
    // Between a timer and this comes a poll for connections.
    await nextTurn();
    // After a slow turn more may be waiting. A process that is never idle does without this in the second half.
    if (performance.now() - beforePoll > IDLE_TURN && beforePoll - start < time / 2) more = true;
  }
  server.off('connection', note);
}

/**
 * Resolves with the address as bound, which differs for port 0. `[::]` takes both families, and is 0.0.0.0 on a kernel
 * without IPv6. `onError` hears of later failures to accept.
 */
export async function listen(server: Server, text: string, onError?: (error: Error) => void): Promise<string> {
  const address = parseAddress(text);
  if (address.kind === 'unix') await removeIfAbandoned(address.path);
  const where = address.kind === 'unix' ? { path: address.path } : { host: address.host, port: address.port };
  try {
    await once(server.listen({ ...where, backlog: BACKLOG }), 'listening');
  } catch (error) {
    if (codeOf(error) !== 'EAFNOSUPPORT' || address.kind === 'unix' || canonicalIp(address.host) !== '::') throw error;
    return listen(server, formatAddress({ ...address, host: '0.0.0.0' }), onError);
  }
  if (onError) server.on('error', onError);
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

/** An error of `listen` as a message that names the likely fix. */
export function whyNotListening(address: string, error: unknown): string {
  const reasons: Record<string, string> = {
    EADDRINUSE: 'is already in use: stop what listens there, or choose another',
    EACCES: 'is not open to this user: choose a port from 1024 up, or a folder that it may write to',
    EADDRNOTAVAIL: 'is not an address of this machine: use one that is, or 0.0.0.0',
    EAFNOSUPPORT: 'is an IPv6 address, and this machine has no IPv6: use an IPv4 address, or [::] for either',
    ENOTFOUND: 'has a host name that does not resolve: write an IP address',
  };
  return `${address} ${reasons[codeOf(error) ?? ''] ?? `cannot be listened on: ${messageOf(error)}`}`;
}
