import { once } from 'node:events';
import { Agent, createServer, request } from 'node:http';
import { connect } from 'node:net';
import { describe, expect, onTestFinished, test } from 'vitest';
import { TOPOLOGIES } from '../http/topologies.ts';
import { freeAddress, send, startService, until } from '../support/nodes.ts';
import { floodUntilBlocked } from './flood.ts';
import { nextRetry, planeOf, QUICK_RETRIES } from './node-internals.ts';
import { echoOf, openSocket, startEchoSockets } from './websocket.ts';

const UPGRADE = { connection: 'Upgrade', upgrade: 'lines' };
const SWITCHED = 'HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: lines\r\n\r\n';

/** A service for some other protocol, which greets along with its 101. */
async function startUpgrading() {
  const sockets = [];
  const server = createServer().on('upgrade', (_request, socket, early) => {
    sockets.push(socket.on('error', () => {}));
    socket.unshift(early);
    socket.write(`${SWITCHED}hello`);
  });
  return { sockets, address: await startService(server) };
}

function upgradeRaw(address, early = '') {
  const socket = connect({ host: '127.0.0.1', port: Number(address.split(':')[1]), allowHalfOpen: true });
  onTestFinished(() => socket.destroy());
  socket.write(`GET / HTTP/1.1\r\nHost: a\r\nx-key: k\r\nConnection: Upgrade\r\nUpgrade: lines\r\n\r\n${early}`);
  return socket.on('error', () => {});
}

/** Unlike `toArray`, this leaves the writing side open. */
async function textOf(socket) {
  let text = '';
  await once(
    socket.on('data', (chunk) => {
      text += chunk;
    }),
    'end',
  );
  return text;
}

describe.each(TOPOLOGIES)('through %s', (_, start) => {
  test('messages, pings, subprotocol, compression and close code pass', async () => {
    const service = await startEchoSockets({ perMessageDeflate: true });
    const { address } = await start(service.address);
    const socket = await openSocket(address, 'k', { protocols: ['chat'] });
    expect([socket.owner, socket.protocol, socket.extensions]).toEqual(['owner', 'chat', 'permessage-deflate']);
    expect(service.sockets[0].request.headers).toMatchObject({ host: address, 'x-forwarded-for': '127.0.0.1' });
    const large = Buffer.alloc(300_000, 'é');
    expect(await echoOf(socket, 'José')).toBe('José');
    expect(large.equals(await echoOf(socket, large))).toBe(true);
    socket.ping('there?');
    expect(`${(await once(socket, 'pong'))[0]}`).toBe('there?');
    socket.close(4001, 'bye');
    expect([await socket.closed, await service.sockets[0].closed]).toEqual(['4001 bye', '4001 bye']);
  });

  test('a quiet socket outlives every timeout and is no open request', async () => {
    const service = await startEchoSockets();
    const limits = { idleTimeout: '100ms', bodyTimeout: '100ms', inflight: 1 };
    const { address } = await start(service.address, { limits });
    const socket = await openSocket(address);
    const agent = new Agent({ keepAlive: true });
    service.server.on('request', (_request, response) => response.end());
    const [idle] = await once(request(`http://${address}`, { agent, headers: { 'x-key': 'k' } }).end(), 'response');
    expect(idle.statusCode).toBe(200);
    await Promise.all([once(idle.socket, 'close'), idle.toArray()]);
    expect(await echoOf(socket, 'still here')).toBe('still here');
  });

  test('limits.streamIdleTimeout closes both ends of a silent socket', async () => {
    const service = await startEchoSockets();
    const { address } = await start(service.address, { limits: { streamIdleTimeout: '200ms' } });
    const socket = await openSocket(address);
    expect([await socket.closed, await service.sockets[0].closed]).toEqual(['1006', '1006']);
  });

  test('the handshake is retried until the service is there', async () => {
    const later = await freeAddress();
    const { address, front } = await start(later, QUICK_RETRIES);
    const retried = nextRetry(front);
    const opening = openSocket(address);
    await retried;
    await startEchoSockets({ address: later });
    expect(await echoOf(await opening, 'at last')).toBe('at last');
  });

  test('bytes sent with either half of the handshake are kept, through a retry too, and each side can close alone', async () => {
    const { sockets, address: service } = await startUpgrading();
    let resets = 1;
    const flaky = createServer();
    flaky.removeAllListeners('connection').on('connection', (socket) => {
      if (resets-- > 0) socket.once('data', () => socket.resetAndDestroy());
      else
        socket
          .pipe(connect({ host: '127.0.0.1', port: Number(service.split(':')[1]), allowHalfOpen: true }))
          .pipe(socket);
    });
    const { address } = await start(await startService(flaky), QUICK_RETRIES);
    const client = upgradeRaw(address, 'early');
    const answer = textOf(client);
    await once(client, 'data');
    client.end(' late');
    expect(await textOf(sockets[0])).toBe('early late');
    sockets[0].end(' again');
    expect(await answer).toMatch(/^HTTP\/1.1 101 .*\r\nUpgrade: lines\r\n.*\r\nhello again$/s);
    expect(resets).toBe(-1);
  });

  test("a service's refusal and ringhop's own are plain responses", async () => {
    const service = await startService((_request, response) => response.writeHead(403).end('members only'));
    const { address } = await start(service);
    expect(await send(address, { key: 'k', headers: UPGRADE })).toMatchObject({ status: 403, text: 'members only' });
    expect((await send(address, { headers: UPGRADE })).json().code).toBe('missing_key');
  });

  test('bytes after a refused handshake never reach the service', async () => {
    const seen = [];
    const service = await startService(({ url }, response) => response.writeHead(400).end(`${seen.push(url)}`));
    const { address } = await start(service);
    const answer = await textOf(upgradeRaw(address, 'GET /second HTTP/1.1\r\nHost: a\r\nx-key: k\r\n\r\n'));
    expect([answer.match(/HTTP\/1.1 \d+/g), seen]).toEqual([['HTTP/1.1 400'], ['/']]);
  });

  test.each([
    ['destroy', ''],
    ['resetAndDestroy', 'early'],
  ])('a client that leaves by %s before the 101 closes the handshake', async (leave, early) => {
    const server = createServer();
    const { address } = await start(await startService(server), { forward: { timeout: '10m' } });
    const client = upgradeRaw(address, early);
    const [, upstream] = await once(server, 'upgrade');
    client[leave]();
    expect(await textOf(upstream)).toBe('');
  });

  test.each(['client', 'service'])('a %s that vanishes closes the other end', async (who) => {
    const service = await startEchoSockets();
    const { address, front } = await start(service.address);
    const ends = [await openSocket(address), service.sockets[0]];
    const [gone, left] = who === 'client' ? ends : ends.reverse();
    gone._socket.resetAndDestroy();
    expect(await left.closed).toBe('1006');
    await until(() => expect(planeOf(front).open.count).toBe(0));
  });

  test.each(['client', 'service'])('a %s that does not read holds the writer back, and loses nothing', async (who) => {
    const { sockets, address: service } = await startUpgrading();
    const client = upgradeRaw((await start(service)).address);
    let head = '';
    while (!head.endsWith('hello')) head += (await once(client, 'data'))[0];
    const [reader, writer] = who === 'client' ? [client, sockets[0]] : [sockets[0], client];
    reader.pause();
    const written = await floodUntilBlocked(writer);
    writer.end();
    let size = 0;
    for await (const chunk of reader) size += chunk.length;
    expect(size).toBe(written);
  });
});
