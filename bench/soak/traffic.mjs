import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { Agent } from 'undici';
import { splitAddress } from '../lib/ports.mjs';
import { times } from '../lib/stats.mjs';
import { openWebSocket, openWebSockets } from '../lib/websocket.mjs';

const [CLIENTS, HELD_SOCKETS, PAUSE] = [24, 50, 5];
const KIB = 'x'.repeat(1024);
let sent = 0;

const whole =
  (path, expected, body) =>
  async ({ agent, address, key }) => {
    const method = body ? 'POST' : 'GET';
    const answer = await agent.request({ origin: `http://${address}`, method, path, headers: { 'x-key': key }, body });
    const text = await answer.body.text();
    if (answer.statusCode !== 200 || text !== expected) throw new Error(`${answer.statusCode} ${text.slice(0, 300)}`);
  };

/** Sends the start of a request, and goes away within 30 ms: now politely, now with a reset. */
const abandoned =
  (line, rest = '\r\n') =>
  async ({ address, key }) => {
    const socket = connect(splitAddress(address));
    await once(socket, 'connect');
    socket.on('error', () => socket.destroy()).write(`${line} HTTP/1.1\r\nHost: soak\r\nx-key: ${key}\r\n${rest}`);
    await sleep(Math.random() * 30);
    if (Math.random() < 0.5) socket.destroy();
    else socket.resetAndDestroy();
  };

const webSocket =
  (ending) =>
  async ({ address, key }) => {
    const socket = await openWebSocket(address, key);
    socket.send(KIB);
    await new Promise((resolve) => socket.once('message', resolve).once('close', resolve));
    if (socket.closeCode && socket.closeCode !== 1012) throw new Error(`closed with ${socket.closeCode}`);
    socket[ending]();
  };

/** Each with its weight. */
const KINDS = {
  GET: [20, whole('/', '0')],
  POST: [10, whole('/upload', '1024', KIB)],
  'slow GET': [2, whole('/slow?ms=50', '0')],
  download: [1, whole('/download?bytes=262144', KIB.repeat(256))],
  'abandoned GET': [1, abandoned('GET /slow?ms=100')],
  'abandoned download': [1, abandoned('GET /download?bytes=1048576')],
  'abandoned upload': [1, abandoned('POST /upload', `Content-Length: 4096\r\n\r\n${KIB}`)],
  'abandoned event stream': [1, abandoned('GET /events')],
  'closed WebSocket': [1, webSocket('close')],
  'dropped WebSocket': [1, webSocket('terminate')],
};
const MIX = Object.entries(KINDS).flatMap(([name, [weight, send]]) => times(weight, () => ({ name, send })));

/**
 * Sends every kind of request, each with a key never used before, while `body` runs; then closes all it opened.
 * Resolves with the number sent so far, and fails on the first wrong answer.
 */
export async function underTraffic(proxies, body) {
  const agent = new Agent({ headersTimeout: 40_000, bodyTimeout: 40_000 });
  const held = await Promise.all(proxies.map(({ address }) => openWebSockets(address, HELD_SOCKETS)));
  let stopped = false;

  async function client(index) {
    const proxy = proxies[index % proxies.length];
    for (; !stopped; await sleep(PAUSE)) {
      const { name, send } = MIX[Math.floor(Math.random() * MIX.length)];
      await send({ agent, address: proxy.address, key: `once-${sent++}` }).catch((cause) => {
        throw new Error(`${name} at ${proxy.name}: ${cause.message}\n${proxy.log().slice(-2000)}`, { cause });
      });
    }
  }

  const stop = () => {
    stopped = true;
  };
  await Promise.all([...times(CLIENTS, client), body().then(stop)]).finally(stop);
  for (const socket of held.flat()) socket.close();
  await agent.close();
  return sent;
}
