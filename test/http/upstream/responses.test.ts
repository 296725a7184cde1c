import { once } from 'node:events';
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { send, startService } from '../../support/nodes.ts';
import { TOPOLOGIES } from '../topologies.ts';
import { ask, bodyOf, CHUNKED, CLOSE, dial, head, lines, OK, scriptedService, soon, statuses } from '../wire.ts';

const EXPECT = ['Expect: 100-continue', 'Content-Length: 8'];
const HINT = lines('HTTP/1.1 103 Early Hints', 'Link: </a.css>; rel=preload', 'Link: </\xe9.js>');

describe.each(TOPOLOGIES)('a response through %s', (_, start) => {
  const answering = async (text) => (await start(await scriptedService(() => text))).address;
  const expecting = (onExpect) =>
    startService(createServer((_, out) => out.end('plain')).on('checkContinue', onExpect));

  test.each([
    ['a short body', 'Content-Length: 2', '\xff\xfe'],
    ['a long body', 'Content-Length: 9000', '\xff'.repeat(9000)],
    ['no body', 'Content-Length: 0', ''],
    ['chunks', CHUNKED, '2\r\n\xff\xfe\r\n0\r\n\r\n'],
    ['no chunks', CHUNKED, '0\r\n\r\n'],
  ])('keeps its status, reason and fields, byte for byte, with %s', async (_, framing, body) => {
    const fields = [
      'Set-Cookie: a=1; Expires=Wed, 21 Oct 2099 07:28:00 GMT',
      'set-cookie: b=2',
      'X-Name: caf\xc3\xa9 \xff',
      'Set-Cookie: c=3',
      'Content-Disposition: attachment; filename="\xe6\x97\xa5\xe9.txt"',
      'Content-Encoding: gzip',
      'Location: http://127.0.0.1:1//a/../b',
      'Date: Thu, 01 Jan 2015 00:00:00 GMT',
    ];
    const address = await answering(lines('HTTP/1.1 299 Tr\xe8s bien', framing, ...fields) + body);
    const text = await ask(address, head('GET /', CLOSE));
    const got = text.split('\r\n\r\n')[0].split('\r\n');
    expect(got[0]).toBe('HTTP/1.1 299 Tr\xe8s bien');
    expect(got.filter((line) => /^(set-|x-name|content-[de]|location|date)/i.test(line))).toEqual(fields);
    expect(got.filter((line) => line.startsWith('x-ringhop'))).toEqual(['x-ringhop-owner: owner']);
    expect(got).toContain(framing);
    expect(bodyOf(text)).toBe(body);
  });

  test('loses its hop-by-hop fields, and the connection outlives a close by the service', async () => {
    const hop = ['Connection: close, X-A', 'x-a: 1', 'Keep-Alive: max=7', 'Upgrade: h2', 'Proxy-Authenticate: Basic'];
    const address = await answering(lines(OK, ...hop, 'X-B: 2', 'Content-Length: 0'));
    const text = await ask(address, head('GET /') + head('GET /', CLOSE));
    expect(statuses(text)).toEqual([200, 200]);
    expect(text).toContain('X-B: 2');
    expect(text).not.toMatch(/x-a|max=7|upgrade|proxy-authenticate/i);
  });

  test("passes a service's own 421 and 503 as answers, sent once", async () => {
    let asked = 0;
    const answer = (_, text) => `${lines(`HTTP/1.1 ${text.slice(5, 8)} No`, 'Content-Length: 1')}${++asked}`;
    const { address } = await start(await scriptedService(answer));
    expect(await send(address, { key: 'k', path: '/421' })).toMatchObject({ status: 421, text: '1' });
    expect(await send(address, { key: 'k', path: '/503' })).toMatchObject({ status: 503, text: '2' });
  });

  test.each([
    ['HEAD', 200, 'Content-Length: 1234'],
    ['HEAD', 200, 'Trailer: X-Sum', CHUNKED],
    ['GET', 304, 'Content-Length: 1234'],
    ['GET', 304, 'Trailer: X-Sum', CHUNKED],
    ['GET', 204, 'X-A: 1'],
    ['GET', 204, 'Content-Length: 5'],
    ['GET', 204, 'Trailer: X-Sum', CHUNKED],
  ])('to %s with %i and "%s" has no body and stalls no connection', async (method, status, ...fields) => {
    const sockets = new Set();
    const service = await scriptedService((socket) => sockets.add(socket) && lines(`HTTP/1.1 ${status} X`, ...fields));
    const text = await ask((await start(service)).address, head(`${method} /`).repeat(2) + head(`${method} /`, CLOSE));
    expect(text).toMatch(new RegExp(`^(HTTP/1.1 ${status} X\r\n(.+\r\n)+\r\n){3}$`));
    if (!fields.includes(CHUNKED)) expect(text).toContain(fields[0]);
    expect(sockets.size).toBe(1);
  });

  test('keeps its trailers', async () => {
    const body = `2\r\nhi\r\n${lines('0', 'X-Sum: \xe9', 'X-Sum: 2')}`;
    const text = await ask(await answering(lines(OK, 'Trailer: X-Sum', CHUNKED) + body), head('GET /', CLOSE));
    expect(text).toContain('Trailer: X-Sum\r\n');
    expect(bodyOf(text)).toBe(body);
  });

  test('with a length and a Trailer field keeps its length', async () => {
    const address = await answering(`${lines(OK, 'Trailer: X-Sum', 'Content-Length: 2')}hi`);
    expect(await send(address, { key: 'k' })).toMatchObject({ text: 'hi', headers: { 'content-length': '2' } });
  });

  test('that ends with its connection is whole', async () => {
    const { address } = await start(await scriptedService((socket) => socket.end(`${lines('HTTP/1.0 200 OK')}hi`)));
    expect(await send(address, { key: 'k' })).toMatchObject({ status: 200, text: 'hi' });
  });

  test('follows its Early Hints, which do not wait for it', async () => {
    const upstreams = [];
    const { address } = await start(await scriptedService((socket) => upstreams.push(socket) && HINT));
    const client = dial(address, head('GET /', CLOSE));
    await client.sees(HINT);
    upstreams[0].write(lines('HTTP/1.1 102 Processing') + lines(OK, 'Content-Length: 0'));
    expect(statuses(await client.closed)).toEqual([103, 102, 200]);
  });

  test("to Expect is the service's 100, and then its answer", async () => {
    const service = await expecting((request, response) => {
      response.writeContinue();
      request.pipe(response);
    });
    const client = dial((await start(service)).address, head('POST /', ...EXPECT));
    await client.sees('100 Continue\r\n\r\n');
    client.write(`{"id":7}${head('GET /', CLOSE)}`);
    expect(statuses(await client.closed)).toEqual([100, 200, 200]);
    expect(client.text).toContain('{"id":7}');
  });

  test("to Expect is the service's refusal, with no 100", async () => {
    const { address } = await start(await expecting((_, response) => response.writeHead(401).end()));
    expect(statuses(await ask(address, head('POST /', ...EXPECT)))).toEqual([401]);
    expect(statuses(await ask(address, head('GET /', 'Expect: a-miracle', CLOSE)))).toEqual([417]);
  });

  test('to Expect is one 100 from ringhop when the key is in the body', async () => {
    const service = await startService((request, response) => request.pipe(response));
    const client = dial(
      (await start(service, { routes: [{ key: 'json:/id' }] })).address,
      head('PUT /', ...EXPECT, CLOSE),
    );
    await client.sees('100 Continue');
    client.write('{"id":7}');
    expect(statuses(await client.closed)).toEqual([100, 200]);
  });

  test('to HTTP/1.0 has no interim responses, chunks or trailers', async () => {
    const address = await answering(
      `${HINT + lines(OK, 'Trailer: X-Sum', CHUNKED)}2\r\nhi\r\n${lines('0', 'X-Sum: 1')}`,
    );
    const fields = ['X-Key: k', 'Connection: keep-alive', 'TE: chunked', 'Expect: 100-continue'];
    const text = await ask(address, lines('GET / HTTP/1.0', ...fields));
    expect(statuses(text)).toEqual([200]);
    expect(text).not.toMatch(/chunked|x-sum/i);
    expect(bodyOf(text)).toBe('hi');
  });

  test('to HTTP/1.0 keeps the connection only when asked to', async () => {
    const address = await answering(`${lines(OK, 'Content-Length: 2')}hi`);
    const request = (...fields) => lines('GET / HTTP/1.0', 'X-Key: k', ...fields);
    expect(statuses(await ask(address, request('Connection: Keep-Alive') + request() + request()))).toEqual([200, 200]);
  });

  test('that is an event stream arrives piece by piece, and may be quiet beyond every timeout', async () => {
    const server = createServer();
    const service = await startService(server);
    const limits = { headTimeout: '1s', idleTimeout: '100ms', bodyTimeout: '100ms' };
    const client = dial((await start(service, { forward: { timeout: '1s' }, limits })).address, head('GET /'));
    const [, stream] = await once(server, 'request');
    stream.writeHead(200, { 'content-type': 'text/event-stream' }).flushHeaders();
    await client.sees('\r\n\r\n');
    stream.write('data: 1\n\n');
    await client.sees('data: 1\n\n');
    // The silence is longer than each of the timeouts above.
    await sleep(1300);
    stream.write('data: 2\n\n');
    await client.sees('data: 2\n\n');
  });

  test('and its request stream at the same time', async () => {
    const service = await startService((request, response) => request.pipe(response));
    const client = dial((await start(service)).address, head('POST /', CHUNKED));
    for (const word of ['one', 'two']) {
      client.write(`3\r\n${word}\r\n`);
      await client.sees(`\r\n${word}\r\n`);
    }
    client.write('0\r\n\r\n');
    await soon(() => expect(client.text).toMatch(/two\r\n0\r\n\r\n$/));
  });
});
