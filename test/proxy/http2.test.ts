import { once } from 'node:events';
import { constants, createServer } from 'node:http2';
import { describe, expect, test } from 'vitest';
import { TOPOLOGIES } from '../http/topologies.ts';
import { send, startService, until } from '../support/nodes.ts';
import { floodUntilBlocked } from './flood.ts';
import { ask, connectHttp2, open, overHttp2, startHttp2Service } from './h2.ts';

const { NGHTTP2_CANCEL, NGHTTP2_INTERNAL_ERROR, NGHTTP2_NO_ERROR, NGHTTP2_PROTOCOL_ERROR } = constants;
const TARGET = '//a/%2F/%252F/x?u=//x&b=%zz';

async function mirror(request, response) {
  const body = Buffer.concat(await request.toArray()).toString();
  const { httpVersion, method, url, headers, trailers } = request;
  response.setHeader('set-cookie', ['a=1', 'b=2', 'c=3']);
  response.setHeader('x-name', headers['x-name'] ?? '');
  response.write(Buffer.from(JSON.stringify({ httpVersion, method, url, headers, trailers, body })));
  response.addTrailers({ 'x-sum': '7' });
  response.end();
}

const seenIn = ({ text }) => JSON.parse(Buffer.from(text, 'latin1'));

describe.each(TOPOLOGIES)('through %s', (topology, start) => {
  describe.each(['1.1', '2.0'])('an HTTP/2 client of an HTTP/%s service', (version) => {
    async function setUp(handler, config) {
      const proxy = await (version === '1.1'
        ? start(await startService(handler), config)
        : start(await startHttp2Service(handler), overHttp2(topology, config)));
      return connectHttp2(proxy.address);
    }

    /** A service that leaves the answering to the test. */
    async function setUpHeld(config) {
      const held = [];
      const session = await setUp((request, response) => held.push({ request, response }), config);
      return { session, arrived: () => until(() => held.shift() ?? Promise.reject(new Error('no request yet'))) };
    }

    test('target, authority, fields, body and trailers pass both ways', async () => {
      const session = await setUp(mirror);
      const fields = { ':method': 'PUT', ':path': TARGET, ':authority': 'Rooms.test:81', cookie: ['a=1', 'b=2'] };
      const stream = open(session, { ...fields, 'x-name': 'Jos\xe9' }, { waitForTrailers: true });
      stream.on('wantTrailers', () => stream.sendTrailers({ 'x-check': '9' })).end('body');
      const reply = await stream.done;
      const { headers, ...seen } = seenIn(reply);
      expect(seen).toEqual({
        httpVersion: version,
        method: 'PUT',
        url: TARGET,
        body: 'body',
        trailers: { 'x-check': '9' },
      });
      expect([headers.host ?? headers[':authority'], headers.cookie]).toEqual(['Rooms.test:81', 'a=1; b=2']);
      expect(headers.via).toMatch(/^2 ringhop/);
      expect(reply).toMatchObject({
        headers: { 'set-cookie': ['a=1', 'b=2', 'c=3'], 'x-name': 'Jos\xe9', 'x-ringhop-owner': 'owner' },
        trailers: { 'x-sum': '7' },
        reset: NGHTTP2_NO_ERROR,
      });
    });

    test('trailers cannot bring in what a head could not', async () => {
      const stream = open(await setUp(mirror), { ':method': 'PUT' }, { waitForTrailers: true });
      const forged = { 'x-forwarded-for': '192.0.2.1', 'x-ringhop-epoch': '99' };
      stream.on('wantTrailers', () => stream.sendTrailers({ ...forged, 'x-check': '9' })).end('body');
      expect(seenIn(await stream.done).trailers).toEqual({ 'x-check': '9' });
    });

    test.each([
      ['', { 'content-length': 0 }],
      ['', {}],
      ['four', { 'content-length': 4 }],
    ])('the body %j with %j arrives', async (body, fields) => {
      expect(seenIn(await ask(await setUp(mirror), fields, body)).body).toBe(body);
    });

    test('HEAD and 304 keep their length, and 204 ends', async () => {
      const session = await setUp(({ url }, response) => {
        response.writeHead(Number(url.slice(1)), url === '/204' ? {} : { 'content-length': 5 }).end();
      });
      const replies = [{ ':method': 'HEAD', ':path': '/200' }, { ':path': '/304' }, { ':path': '/204' }];
      const outcomes = (await Promise.all(replies.map((fields) => ask(session, fields)))).map(
        ({ status, headers, reset }) => [status, headers['content-length'], reset],
      );
      expect(outcomes).toEqual([
        [200, '5', 0],
        [304, '5', 0],
        [204, undefined, 0],
      ]);
    });

    test('100 and 103 come before the answer', async () => {
      const session = await setUp((request, response) => {
        response.writeEarlyHints({ link: '</a.css>; rel=preload' });
        request.pipe(response);
      });
      const stream = open(session, { ':method': 'POST', expect: '100-continue' });
      await once(stream, 'continue');
      const { interim, text } = await stream.end('body').done;
      expect(interim).toMatchObject([{ ':status': 100 }, { ':status': 103, link: '</a.css>; rel=preload' }]);
      expect(text).toBe('body');
    });

    test("a quiet event stream's head and each event arrive at once", async () => {
      const { session, arrived } = await setUpHeld();
      const stream = open(session);
      const { response } = await arrived();
      response.writeHead(200, { 'content-type': 'text/event-stream' }).flushHeaders();
      await once(stream, 'response');
      response.write('data: 1\n\n');
      await until(() => expect(stream.reply.text).toBe('data: 1\n\n'));
      stream.close(NGHTTP2_CANCEL);
      await once(response, 'close');
    });

    test('an early 413 ends an upload', async () => {
      const session = await setUp((_request, response) => response.writeHead(413).end('too much'));
      const stream = open(session, { ':method': 'POST' });
      stream.write(Buffer.alloc(2_000_000));
      await once(stream, 'end');
      expect(stream.reply).toMatchObject({ status: 413, text: 'too much' });
    });

    test('a response that breaks off is a reset', async () => {
      const { session, arrived } = await setUpHeld();
      const stream = open(session);
      const { response } = await arrived();
      response.write('part');
      await once(stream, 'data');
      response.destroy(new Error('broken'));
      expect(await stream.done).toMatchObject({ text: 'part', reset: NGHTTP2_INTERNAL_ERROR });
    });

    test.each([NGHTTP2_NO_ERROR, NGHTTP2_CANCEL])('an upload reset with code %i does not look whole', async (code) => {
      const { session, arrived } = await setUpHeld();
      const stream = open(session, { ':method': 'POST' }, { waitForTrailers: true }).on('wantTrailers', () => {});
      stream.write('part');
      const { request } = await arrived();
      await once(request, 'data');
      stream.close(code);
      await once(request, 'aborted');
      expect(request.stream?.rstCode ?? request.complete).toBe(version === '1.1' ? false : NGHTTP2_CANCEL);
    });

    test('a stream that is not read holds its writer back, and no other stream', async () => {
      const { session, arrived } = await setUpHeld();
      const slow = open(session).pause();
      const { response } = await arrived();
      const written = await floodUntilBlocked(response);
      response.end();
      const other = ask(session);
      (await arrived()).response.end('quick');
      expect((await other).text).toBe('quick');
      expect((await slow.resume().done).text.length).toBe(written);
    });

    test('an upload that is not read holds its client back', async () => {
      const { session, arrived } = await setUpHeld();
      const stream = open(session, { ':method': 'POST' });
      const written = await floodUntilBlocked(stream);
      stream.end();
      expect(Buffer.concat(await (await arrived()).request.toArray()).length).toBe(written);
    });
  });

  test('an HTTP/1.1 client reaches an HTTP/2 service', async () => {
    const { address } = await start(await startHttp2Service(mirror), overHttp2(topology));
    const headers = { host: 'rooms.test', connection: 'x-hop', 'x-hop': '1', te: 'gzip' };
    const reply = await send(address, { key: 'k', path: TARGET, headers, body: 'body' });
    expect(reply.json()).toMatchObject({ httpVersion: '2.0', url: TARGET, headers: { ':authority': 'rooms.test' } });
    expect([reply.json().body, reply.json().headers['x-hop']]).toEqual(['body', undefined]);
    expect(reply.headers['set-cookie']).toHaveLength(3);
  });

  test('response fields that node:http2 refuses are joined or left out', async () => {
    const fields = ['etag', '"a"', 'etag', '"a"', 'from', 'a', 'from', 'b', 'http2-settings', 'x'];
    const { address } = await start(await startService((_request, response) => response.writeHead(200, fields).end()));
    const { headers } = await ask(connectHttp2(address));
    expect([headers?.etag, headers?.from, headers?.['http2-settings']]).toEqual(['"a"', 'a, b', undefined]);
  });

  test.each([
    [':authority', 'user@a.test'],
    ['host', 'user@a.test'],
    ['host', 'a.test/b'],
    ['host', 'a.test b.test'],
  ])('a request whose %s is %s never reaches the service', async (name, value) => {
    const { address } = await start(await startService(mirror));
    const { status, reset } = await ask(connectHttp2(address), { [name]: value });
    // node:http2 resets some of these by itself.
    expect(status ?? reset).toBeOneOf([400, NGHTTP2_PROTOCOL_ERROR]);
  });

  test('a status that HTTP/2 cannot carry is 502', async () => {
    const { address } = await start(await startService((_request, response) => response.writeHead(799).end('odd')));
    expect(seenIn(await ask(connectHttp2(address)))).toMatchObject({ status: 502, code: 'invalid_reply' });
  });

  test('a body without a length that is cut by RST_STREAM(NO_ERROR) does not look whole', async () => {
    const server = createServer();
    const { address } = await start(await startService(server), overHttp2(topology));
    const stream = open(connectHttp2(address));
    const [served] = await once(server, 'stream');
    served.respond({}, { waitForTrailers: true });
    served.on('wantTrailers', () => {}).write('part');
    await once(stream, 'data');
    served.close(NGHTTP2_NO_ERROR);
    expect((await stream.done).reset).toBe(NGHTTP2_INTERNAL_ERROR);
  });

  test.each([
    ['without an answer', undefined, 502],
    ['after an answer', 413, 413],
  ])('RST_STREAM(NO_ERROR) %s frees the stream of an upload that is held back', async (_, answer, expected) => {
    const server = createServer({ settings: { maxConcurrentStreams: 1 } });
    const upstream = { protocol: 'http2', connections: 1 };
    const { address } = await start(await startService(server), overHttp2(topology, { upstream }));
    const session = connectHttp2(address);
    const stream = open(session, { ':method': 'POST' });
    const [[served]] = await Promise.all([once(server, 'stream'), floodUntilBlocked(stream)]);
    if (answer) served.respond({ ':status': answer }, { endStream: true });
    served.destroy();
    await once(stream, 'end');
    server.on('stream', (next) => next.respond({}, { endStream: true }));
    expect([stream.reply.status, (await ask(session)).status]).toEqual([expected, 200]);
  });

  test("many cancelled requests do not cost another client's stream its connection", async () => {
    const service = await startHttp2Service((_request, response) => response.write('open'));
    const { address } = await start(service, overHttp2(topology));
    const bystander = open(connectHttp2(address));
    await once(bystander, 'data');
    // nghttp2 ends a connection after a burst of 1,000 resets.
    for (let round = 0; round < 7; round++) {
      const session = connectHttp2(address);
      await Promise.all(Array.from({ length: 200 }, () => once(open(session), 'data')));
      session.destroy();
    }
    expect(await once(open(connectHttp2(address)), 'data')).toEqual(['open']);
    expect(bystander.closed).toBe(false);
  });
});
