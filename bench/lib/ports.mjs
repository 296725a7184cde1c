import { connect } from 'node:net';
import { freePort } from '../../test/support/free-port.mjs';

export { freePort };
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
