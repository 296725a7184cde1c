import { once } from 'node:events';
import { request as httpRequest } from 'node:http';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { HandlerDeadline } from '../../src/library/handler-deadline.ts';
import { echo, keyOwnedBy, startMembers } from '../support/cluster.ts';
import { FakeClock } from '../support/fake-clock.ts';
import { send, until } from '../support/nodes.ts';
import { NAMES, open, pair, plain } from './members.ts';

const key = keyOwnedBy('b', NAMES);
const CLAIMS = Object.fromEntries(
  ['shard', 'epoch', 'owner', 'fault', 'probe'].map((name) => [`x-ringhop-${name}`, '1']),
);
const ours = (headers) => Object.keys(headers).filter((name) => name.startsWith('x-ringhop-'));

test("a handler sees the time left and the request id, and none of a client's claims", async () => {
  const { a, b } = await pair(plain(echo), { optionsOf: () => ({ forward: { timeout: '20s' } }) });
  const ways = [
    async (headers) => (await send(b.address, { key, headers })).json(),
    async (headers) => (await send(a.address, { key, headers })).json(),
    async (headers) => JSON.parse((await b.forward(key, { headers: { ...headers, 'x-key': key } })).body),
  ];
  for (const way of ways) {
    const { headers } = await way({ ...CLAIMS, 'x-ringhop-timeout': '999999' });
    expect(ours(headers)).toEqual(['x-ringhop-timeout']);
    expect(Math.ceil(headers['x-ringhop-timeout'] / 10_000)).toBe(2);
    expect(headers['x-request-id']).toMatch(/^[\da-f]{32}$/);
    expect((await way({ 'x-request-id': 'mine' })).headers['x-request-id']).toBe('mine');
  }
  for (const { address } of [a, b]) {
    const response = await send(address, { key, headers: { 'x-ringhop-timeout': '9000' } });
    expect(Number(response.json().headers['x-ringhop-timeout'])).toBeLessThanOrEqual(9000);
    expect(response.headers['x-request-id']).toBe(response.json().headers['x-request-id']);
    expect((await send(address, { key, headers: { 'x-ringhop-timeout': '0' } })).status).toBe(504);
  }

  const preflight = { ...CLAIMS, origin: 'https://example.com', 'access-control-request-method': 'POST' };
  const { name, headers } = (await send(a.address, { method: 'OPTIONS', headers: preflight })).json();
  expect([name, ours(headers)]).toEqual(['a', ['x-ringhop-timeout']]);
});

test("a handler's call has its id, and ends with its time, its client or its response, but not by its upload", async () => {
  const seen = [];
  const service = () => (request, response) =>
    request.url === '/upload' ? response.end() : seen.push(request.headers);
  const client = open({ membership: { static: await startMembers(['s'], service) } });
  const ends = {};
  const handler = () => async (request, response) => {
    await request.toArray();
    const call = client.forward('k', { path: request.url, parent: request });
    if (request.url === '/answers') response.end();
    ends[request.url] = await call.then(
      ({ status }) => status,
      ({ code }) => code,
    );
    response.end();
  };
  const { b } = await pair(plain(handler));
  const start = (path, headers) =>
    httpRequest(`http://${b.address}${path}`, { method: 'POST', headers: { 'x-key': key, ...headers }, agent: false })
      .on('response', (response) => response.resume())
      .on('error', () => {});

  const leaving = start('/leaves', { 'x-request-id': 'id-1', 'x-ringhop-timeout': '9000' }).end();
  await until(() => expect(seen).toHaveLength(1));
  expect([seen[0]['x-request-id'], seen[0]['x-ringhop-timeout'] <= 9000]).toEqual(['id-1', true]);
  leaving.destroy();
  start('/late', { 'x-ringhop-timeout': '200' }).end();
  start('/answers').end();
  const upload = start('/upload', { 'x-ringhop-timeout': '1000' });
  // The pauses are the input: an upload that outlasts its timeout.
  for (let i = 0; i < 12; i++) await sleep(100, upload.write('x'));
  upload.end();
  await until(() =>
    expect(ends).toEqual({ '/leaves': 'cancelled', '/late': 'deadline', '/answers': 'cancelled', '/upload': 200 }),
  );
});

test("a handler's time stands still for its client, runs while its body lies unread, and ends at its head", () => {
  const clock = new FakeClock();
  const request = { socket: { bytesRead: 0 }, complete: false, readableLength: 0, readableHighWaterMark: 10 };
  const response = { headersSent: false };
  const deadline = new HandlerDeadline({ request, response, clock, timeout: 1000, bodyTimeout: 5001 });
  deadline.watchUpload();
  const after = (ms, change = {}) => {
    Object.assign(request, change);
    clock.advance(ms);
    return deadline.left();
  };
  expect([after(5000), after(100)]).toEqual([1000, 900]);
  expect(after(150, { socket: { bytesRead: 10 }, readableLength: 10 })).toBe(800);
  expect([after(150, { socket: { bytesRead: 20 }, complete: true }), clock.pending]).toEqual([700, 0]);
  response.headersSent = true;
  expect(after(1000)).toBe(Number.POSITIVE_INFINITY);
});

test("when its key moves, a POST's event stream is waited for, and one that is cut never looks whole", async () => {
  const streams = {};
  const handler = () => (request, response) => {
    streams[request.url] = response.writeHead(200, { 'content-type': 'text/event-stream' });
    response.write('data: 1\n\n');
  };
  const optionsOf = () => ({ handoff: { timeout: '1500ms', streamGrace: '1ms' } });
  const { a, b, members } = await pair(plain(handler), { listed: ['a'], optionsOf });
  const post = (path) => send(a.address, { key, path, body: 'prompt' }).catch(({ code }) => ({ text: code }));
  const answers = [send(a.address, { key, path: '/get' }), post('/finishes'), post('/outlasts')];
  const old = connect(Number(a.address.split(':')[1]), '127.0.0.1').resume();
  old.write(`POST /old HTTP/1.0\r\nx-key: ${key}\r\ncontent-length: 0\r\n\r\n`);
  const oldEnd = once(old, 'end').catch(({ code }) => code);
  await until(() => expect(Object.keys(streams)).toHaveLength(4));
  for (const node of [a, b]) node.update({ membership: { static: members } });

  await answers[0];
  const held = await send(b.address, { key, headers: { 'x-ringhop-timeout': '50' } });
  streams['/finishes'].end('data: 2\n\n');
  expect(held.json()).toMatchObject({ code: 'deadline', mayHaveRun: false });
  const texts = (await Promise.all(answers)).map(({ text }) => text);
  expect([...texts, await oldEnd]).toEqual(['data: 1\n\n', 'data: 1\n\ndata: 2\n\n', 'ECONNRESET', 'ECONNRESET']);
});

test('totalTimeout ends the wait for a first member list', async () => {
  const node = open({ membership: { custom: { watch() {} } } });
  await expect(node.forward('k', { totalTimeout: 20 })).rejects.toMatchObject({ code: 'deadline', mayHaveRun: false });
});
