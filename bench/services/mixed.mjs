// A member that speaks all that needs more than nginx:
//   a WebSocket         sends the member's address, then echoes
//   /download?bytes=N   sends that many bytes
//   /upload?rate=N      reads at most that many bytes a second, and answers with the count
//   /events             an event stream that never ends
//   /slow?ms=N          answers after that long
//   anything else       answers once the body is read
import { createServer } from 'node:http';
import { pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { WebSocketServer } from 'ws';
import { readAtRate, someBytes } from '../lib/bytes.mjs';
import { splitAddress } from '../lib/ports.mjs';

async function answer(request, response) {
  const { pathname, searchParams } = new URL(request.url, 'http://service');
  const number = (name) => Number(searchParams.get(name));
  if (pathname === '/download') return pipeline(someBytes(number('bytes')), response);
  if (pathname === '/events') {
    response.writeHead(200, { 'content-type': 'text/event-stream' });
    for (; !response.destroyed; await sleep(50)) response.write('data: tick\n\n');
    return;
  }
  const bytes = await readAtRate(request, number('rate') || Infinity);
  if (pathname === '/slow') await sleep(number('ms'));
  response.end(String(bytes));
}

for (const address of JSON.parse(process.argv[2])) {
  const server = createServer({ keepAliveTimeout: 600_000, requestTimeout: 0 }, (request, response) => {
    answer(request, response).catch(() => response.destroy());
  });
  new WebSocketServer({ server }).on('connection', (socket) => {
    socket.on('error', () => socket.terminate());
    socket.on('message', (data) => socket.send(data));
    socket.send(address);
  });
  server.listen({ ...splitAddress(address), backlog: 4096 });
}
