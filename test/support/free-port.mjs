import { createServer } from 'node:net';

// Below the ephemeral range, so that no outgoing connection takes a port before its program binds it.
const FIRST_PORT = 10_000;
const PORTS = 22_000;
let cursor = Math.floor(Math.random() * PORTS);

/** A loopback port for a program that cannot be told to pick its own. */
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

/** Another process may take a port before the program that it was picked for has bound it. Then `start` picks again. */
export function onFreePorts(start, tries = 3) {
  return start().catch((error) => {
    if (tries === 1 || !error.message.includes('address already in use')) throw error;
    return onFreePorts(start, tries - 1);
  });
}
