import { once } from 'node:events';
import { createServer } from 'node:http';
import { onTestFinished } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { startService } from '../support/nodes.ts';

/** Echoes every message. `sockets` has the service's ends, each with its `request` and a `closed` promise. */
export async function startEchoSockets({ address, server = createServer(), ...options } = {}) {
  const sockets = [];
  new WebSocketServer({ server, ...options }).on('connection', (socket, request) => {
    sockets.push(Object.assign(watched(socket), { request }));
    socket.on('message', (data, binary) => socket.send(data, { binary }));
  });
  return { sockets, server, address: await startService(server, address) };
}

function watched(socket) {
  socket.on('error', () => {});
  socket.closed = new Promise((resolve) => socket.on('close', (code, why) => resolve(`${code} ${why}`.trim())));
  return socket;
}

export async function openSocket(address, key = 'k', { protocols, scheme = 'ws', ...options } = {}) {
  const socket = watched(
    new WebSocket(`${scheme}://${address}/`, protocols, { headers: { 'x-key': key }, ...options }),
  );
  onTestFinished(() => socket.terminate());
  socket.once('upgrade', ({ headers }) => Object.assign(socket, { owner: headers['x-ringhop-owner'] }));
  await once(socket, 'open');
  return socket;
}

export async function echoOf(socket, message) {
  socket.send(message);
  const [data] = await once(socket, 'message');
  return typeof message === 'string' ? `${data}` : data;
}
