import { connect, createServer } from 'node:net';

// Below the ephemeral range, so that no outgoing connection takes a port before its program binds it.
const FIRST_PORT = 10_000;
const PORTS = 22_000;
let cursor = Math.floor(Math.random() * PORTS);

export async function freePort() {
  for (let tries = 0; tries < 100; tries++) {
    const port = FIRST_PORT + (cursor++ % PORTS);
    const free = await new Promise((resolve) => {
      const server = createServer().once('error', () => resolve(false));
      server.listen(port, '127.0.0.1', () => server.close(() => resolve(true)));
    });
    if (free) return port;
  }
  throw new Error('no free port');
}

export const freeAddress = async () => `127.0.0.1:${await freePort()}`;

export function splitAddress(address) {
  const [host, port] = address.split(':');
  return { host, port: Number(port) };
}

/** Whether something accepts connections there. */
export function accepts(address) {
  return new Promise((resolve) => {
    const socket = connect(splitAddress(address)).once('error', () => resolve(false));
    socket.once('connect', () => {
      socket.destroy();
      resolve(true);
    });
  });
}

/** Waits until a started program listens, and gives it back with its `address`. */
export async function listening(handle, address) {
  await handle.until(`a listener on ${address}`, () => accepts(address));
  return Object.assign(handle, { address });
}
