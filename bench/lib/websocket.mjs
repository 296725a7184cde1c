import { once } from 'node:events';
import { WebSocket } from 'ws';

const AT_ONCE = 100;

/** A WebSocket to the mixed service, with the `member` that greeted it and, once it has closed, its `closeCode`. */
export async function openWebSocket(address, key) {
  const socket = new WebSocket(`ws://${address}/socket`, { headers: { 'x-key': key }, perMessageDeflate: false });
  // An error is always followed by a close.
  socket.on('error', () => {});
  socket.once('close', (code) => {
    socket.closeCode = code;
  });
  const [member] = await once(socket, 'message', { signal: AbortSignal.timeout(20_000) });
  return Object.assign(socket, { key, member: String(member) });
}

/** One for each of `key-0`, `key-1` and so on. */
export async function openWebSockets(address, count) {
  const sockets = [];
  while (sockets.length < count) {
    const length = Math.min(AT_ONCE, count - sockets.length);
    const batch = Array.from({ length }, (_, index) => openWebSocket(address, `key-${sockets.length + index}`));
    sockets.push(...(await Promise.all(batch)));
  }
  return sockets;
}
