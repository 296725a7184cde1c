// Members that keep a room for each `x-key` in memory, for as long as a client is in it:
//   a WebSocket     joins the room and is sent the member's address. Each message is answered with the room's count of them.
//   anything else   is answered with the member's address
import { createServer } from 'node:http';
import { WebSocketServer } from 'ws';
import { splitAddress } from '../lib/ports.mjs';

for (const address of JSON.parse(process.argv[2])) {
  const rooms = new Map();
  const server = createServer({ keepAliveTimeout: 600_000 }, (_, response) => response.end(address));
  new WebSocketServer({ server }).on('connection', (socket, { headers: { 'x-key': key } }) => {
    const room = rooms.get(key) ?? { clients: 0, messages: 0 };
    rooms.set(key, room);
    room.clients++;
    socket.on('error', () => socket.terminate());
    socket.on('message', () => socket.send(String(++room.messages)));
    socket.on('close', () => --room.clients === 0 && rooms.delete(key));
    socket.send(address);
  });
  server.listen({ ...splitAddress(address), backlog: 4096 });
}
