import { once } from 'node:events';
import net from 'node:net';
import { PassThrough, Readable } from 'node:stream';
import { describe, expect, test } from 'vitest';
import { forwarderTo, listen, ok, rawServer, until } from './harness.ts';

async function answering(response, { close = false, ...options } = {}) {
  const server = await rawServer((socket) => (close ? socket.end(response) : socket.write(response)));
  return { server, ...forwarderTo(server.address, options) };
}

test('hop-by-hop fields go; the rest keep their case, order and bytes', async () => {
  const fields = 'X-b: \xe9 \r\nConnection: X-Hop, keep-alive\r\nx-hop: 1\r\nKeep-Alive: timeout=9\r\nEmpty:\r\n';
  const more = 'Proxy-Connection: a\r\nUpgrade: h2\r\nTE: a\r\nTrailer: a\r\nTransfer-Encoding: Chunked\r\n';
  const { ask } = await answering(`HTTP/1.1 200 Tr\xe8s bien\r\n${fields}${more}\r\n1\r\nx\r\n0\r\n\r\n`);
  const headers = ['X-b', '\xe9', 'Empty', '', 'Trailer', 'a'];
  expect(await ask()).toMatchObject({ reason: 'Tr\xe8s bien', headers, text: 'x' });
});

test.each([
  ['HEAD', 200],
  ['GET', 304],
  ['GET', 204],
])('%s answered %i keeps its length and its connection', async (method, status) => {
  const { ask, server } = await answering(`HTTP/1.1 ${status} X\r\nContent-Length: 5\r\n\r\n`);
  for (const _ of [1, 2]) {
    expect(await ask({ method })).toMatchObject({ status, headers: ['Content-Length', '5'], text: '', trailers: [] });
  }
  expect(server.sockets).toHaveLength(1);
});

test('a 100 that nobody asked for is dropped, and other interim responses pass', async () => {
  const { ask } = await answering(`HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 199 X\r\nA: b\r\n\r\n${ok()}`);
  expect(await ask({ body: 'x' })).toMatchObject({ interim: [[199, ['A', 'b']]], reason: 'OK', text: 'ok' });
});

test.each([
  ['an unknown coding', 'HTTP/1.1 200 OK\r\nTransfer-Encoding: gzip, chunked\r\n\r\n0\r\n\r\n'],
  ['a coding without chunked', 'HTTP/1.1 200 OK\r\nTransfer-Encoding: gzip\r\n\r\nx'],
  ['a length and a coding', 'HTTP/1.1 200 OK\r\nContent-Length: 5\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n'],
  ['two lengths', 'HTTP/1.1 200 OK\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\nxx'],
  ['a control byte in a value', 'HTTP/1.1 200 OK\r\nA: b\0c\r\nContent-Length: 0\r\n\r\n'],
  ['an upgrade nobody asked for', 'HTTP/1.1 101 X\r\nConnection: upgrade\r\nUpgrade: x\r\n\r\n'],
  ['a 101 without Upgrade', `HTTP/1.1 101 X\r\n\r\n${ok()}`],
  ['a status below 100', `HTTP/1.1 099 X\r\n\r\n${ok()}`],
  ['endless interim responses', 'HTTP/1.1 102 X\r\n\r\n'.repeat(300)],
  ['another protocol', 'SSH-2.0\r\n'],
])('%s is a reset, and closes the connection', async (_, response) => {
  const { ask, faults, server } = await answering(response);
  expect((await ask()).status).toBeUndefined();
  expect(faults).toEqual(['reset']);
  await until(() => server.open() === 0);
});

test.each([
  ['end', []],
  ['resetAndDestroy', ['reset']],
])('a body without a length whose connection meets %s has the faults %j', async (ending, expected) => {
  const { send, faults, server } = await answering('HTTP/1.1 200 OK\r\n\r\npart');
  const reply = send();
  await until(() => reply.text);
  server.sockets[0][ending]();
  await reply.done;
  expect(faults).toEqual(expected);
});

test('a response that has all come is complete, although its reader is full', async () => {
  const { ask } = await answering(ok(), { close: true });
  expect(await ask({ sink: { onData: () => false } })).toMatchObject({ trailers: [] });
});

test('bytes beyond a response never answer the next request', async () => {
  const { ask } = await answering(ok('mine') + ok('stray'));
  const first = await ask();
  expect([first.text, (await ask({ maxRetries: 1 })).text]).toEqual(['mine', 'mine']);
});

test('nor do they when that request was waiting for the connection', async () => {
  const { ask } = await answering(ok('mine') + ok('stray'), { connections: 1 });
  const replies = await Promise.all([ask(), ask({ maxRetries: 1 })]);
  expect(replies.map(({ text }) => text)).toEqual(['mine', 'mine']);
});

test.each(['whole', 'streamed'])('an early 413 and a close during a %s 28 MB upload is a 413', async (kind) => {
  const refuse = (socket) => socket.write('HTTP/1.1 413 X\r\nContent-Length: 2\r\n\r\nno', () => socket.destroy());
  const server = await listen(net.createServer((socket) => socket.once('data', () => refuse(socket))));
  const { ask } = forwarderTo(server.address);
  const big = Buffer.alloc(28e6);
  const pieces = Array.from({ length: 2800 }, (_, i) => big.subarray(i * 1e4, (i + 1) * 1e4));
  for (let round = 0; round < 2; round++) {
    const reply = await ask({ body: kind === 'whole' ? big : Readable.from(pieces), length: big.length });
    expect(reply).toMatchObject({ status: 413, text: 'no', trailers: [] });
  }
});

test('an early answer is read even after a write has met the reset behind it', async () => {
  const body = new PassThrough();
  const server = await rawServer((socket) => {
    socket.write('HTTP/1.1 413 X\r\nContent-Length: 2\r\n\r\nno');
    socket.resetAndDestroy();
    body.write('more');
  });
  expect(await forwarderTo(server.address).ask({ body })).toMatchObject({ status: 413, text: 'no', trailers: [] });
});

test('an upload whose connection dies without an answer is a reset', async () => {
  const server = await listen(net.createServer((socket) => socket.once('data', () => socket.destroy())));
  const { ask, faults } = forwarderTo(server.address);
  await ask({ body: Buffer.alloc(28e6) });
  expect(faults).toEqual(['reset']);
});

test('a pooled connection that the member closed costs a POST nothing', async () => {
  const { ask, server, faults } = await answering(ok(), { close: true });
  await ask();
  await until(() => server.open() === 0);
  expect((await ask({ body: 'x' })).text).toBe('ok');
  expect(faults).toEqual([]);
});

test("an idle connection retires by the server's hint", async () => {
  const { ask, server } = await answering('HTTP/1.1 204 X\r\nKeep-Alive: timeout=1\r\n\r\n');
  expect((await ask()).status).toBe(204);
  await until(() => server.open() === 0);
});

test("a peer's fault with a body that never ends costs the connection", async () => {
  const head = 'HTTP/1.1 503 X\r\nx-ringhop-fault: overloaded\r\n\r\n';
  const { ask, server, faults } = await answering(head + 'x'.repeat(300_000));
  await ask();
  expect(faults).toEqual(['overloaded']);
  await until(() => server.open() === 0);
});

describe('an upgrade', () => {
  const traits = { upgrade: 'chat' };
  const SWITCH = 'HTTP/1.1 101 X\r\nConnection: Upgrade\r\nUpgrade: chat\r\nA: b\r\n\r\nearly';

  async function tunnel(options) {
    const made = await answering(SWITCH, options);
    const reply = made.send({ traits });
    await until(() => reply.socket);
    return { ...made, reply };
  }

  test('goes over HTTP/1.1, keeps early bytes, and ends with its socket', async () => {
    const { reply, server } = await tunnel({ protocol: 'http2' });
    expect(server.received()).toContain('connection: upgrade\r\nupgrade: chat\r\n');
    expect(reply.headers).toEqual(['A', 'b', 'Upgrade', 'chat']);
    expect(`${await once(reply.socket, 'data')}`).toBe('early');
    reply.socket.write('ping');
    await until(() => server.received().endsWith('ping'));
    server.sockets[0].resetAndDestroy();
    expect((await reply.done).trailers).toEqual([]);
  });

  test('does not count against the connection limit, and closes when cancelled', async () => {
    const { reply, send, server } = await tunnel({ connections: 1 });
    const second = send({ traits });
    await until(() => second.socket);
    reply.handle.cancel();
    await until(() => server.open() === 1);
    expect([reply.socket.destroyed, second.socket.destroyed]).toEqual([true, false]);
  });

  test('is cut by streamIdleTimeout', async () => {
    const { reply, faults } = await tunnel({ streamIdleTimeout: 20 });
    await reply.done;
    expect([faults, reply.socket.destroyed]).toEqual([['timeout'], true]);
  });

  test('that is refused is an ordinary response', async () => {
    const { ask } = await answering(ok('no'));
    expect(await ask({ traits })).toMatchObject({ status: 200, text: 'no' });
  });
});
