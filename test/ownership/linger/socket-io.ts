import { Server } from 'socket.io';
import { io as connect } from 'socket.io-client';
import { expect, onTestFinished } from 'vitest';

/** An unchanged socket.io service. A room's count is in its memory alone. */
export function serveRooms(name, server) {
  const counts = new Map();
  const io = new Server(server);
  io.on('connection', (socket) => {
    const { room } = socket.handshake.query;
    socket.on('count', (answer) => {
      counts.set(room, (counts.get(room) ?? 0) + 1);
      answer({ name, count: counts.get(room) });
    });
  });
  onTestFinished(() => io.engine.close());
  return io;
}

/** An unchanged client. `drops` has the reason for each time that it was disconnected. */
export async function joinRoom(address, room, transports) {
  const socket = connect(`http://${address}`, { query: { room }, transports, forceNew: true, reconnection: false });
  const drops = [];
  onTestFinished(() => socket.disconnect());
  socket.on('disconnect', (reason) => drops.push(reason));
  await new Promise((resolve, reject) => socket.once('connect', resolve).once('connect_error', reject));
  return { room, drops, count: () => socket.timeout(10_000).emitWithAck('count') };
}

/** Each room keeps its client and its count through `change`, and a client that comes later finds both. */
export async function expectRoomsToSurvive(rooms, nextEntry, transports, change) {
  const clients = await Promise.all(rooms.map((room) => joinRoom(nextEntry(), room, transports)));
  const before = await Promise.all(clients.map((client) => client.count()));
  await change();
  const counted = (count) => before.map(({ name }) => ({ name, count }));
  expect(await Promise.all(clients.map((client) => client.count()))).toEqual(counted(2));
  const latecomers = await Promise.all(rooms.map((room) => joinRoom(nextEntry(), room, transports)));
  expect(await Promise.all(latecomers.map((client) => client.count()))).toEqual(counted(3));
  expect(clients.flatMap(({ drops }) => drops)).toEqual([]);
}
