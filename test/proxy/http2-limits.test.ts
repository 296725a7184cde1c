import { once } from 'node:events';
import { createServer } from 'node:http';
import { constants } from 'node:http2';
import { describe, expect, test } from 'vitest';
import { TOPOLOGIES } from '../http/topologies.ts';
import { startService, until } from '../support/nodes.ts';
import { seededRandom } from '../support/random.ts';
import {
  connectRaw,
  DATA,
  END_HEADERS,
  END_STREAM,
  frame,
  GOAWAY,
  HEADERS,
  headers,
  PREFACE,
  RST_STREAM,
  reset,
} from './frames.ts';
import { ask, connectHttp2, open } from './h2.ts';
import { planeOf } from './node-internals.ts';

const { NGHTTP2_INTERNAL_ERROR, NGHTTP2_NO_ERROR } = constants;
const codeOf = ({ status, text }) => `${status} ${JSON.parse(text).code}`;

// vitest fails the run on any uncaught error, which is what would end a real node.
describe.each(TOPOLOGIES)('through %s', (_, start) => {
  /** `whole` has the bodies that the service received to their end. */
  async function setUp(config) {
    const whole = [];
    const service = await startService((request, response) => {
      if (request.url === '/early') return void response.write(Buffer.alloc(1e6));
      const answer = (chunks) =>
        response.end(request.url === '/large' ? Buffer.alloc(1e6) : `${whole.push(`${chunks}`)}`);
      request.toArray().then(answer, () => {});
    });
    const proxy = await start(service, config);
    return { ...proxy, whole, plane: planeOf(proxy.front) };
  }

  test('a large head, key or JSON body is refused, and the connection goes on', async () => {
    const limits = { headerBytes: '4KiB', keyBytes: 100, jsonBodyBytes: 100 };
    const { address } = await setUp({ limits, routes: [{ path: '/json', key: 'json:/id' }, { key: 'header:x-key' }] });
    const session = connectHttp2(address);
    const refused = [
      await ask(session, { big: 'x'.repeat(5000) }),
      await ask(session, { 'x-key': 'x'.repeat(101) }),
      await ask(session, { ':path': '/json' }, `{"id":1,"pad":"${'x'.repeat(100)}"}`),
      await ask(session, { ':authority': 'a', host: 'b' }),
      await ask(session, { ':method': 'CONNECT', ':authority': 'a:1' }),
    ];
    expect(refused.map(codeOf)).toEqual([
      '431 headers_too_large',
      '400 bad_key',
      '413 body_too_large',
      '400 bad_request',
      '501 not_implemented',
    ]);
    expect((await ask(session, { ':path': '/json' }, '{"id":1}')).status).toBe(200);
  });

  test('a body that stalls is 408, and its stream is then closed', async () => {
    const { address, whole } = await setUp({ front: { limits: { bodyTimeout: '100ms' } } });
    const stream = open(connectHttp2(address), { ':method': 'POST' });
    stream.write('part');
    expect([codeOf(await stream.done), whole]).toEqual(['408 request_timeout', []]);
  });

  test('a gRPC call that has been answered cannot keep its stream', async () => {
    const { address } = await setUp({ front: { limits: { bodyTimeout: '100ms' } } });
    const stream = open(connectHttp2(address), { ':method': 'POST', 'content-type': 'application/grpc', 'x-key': '' });
    expect(await stream.done).toMatchObject({ headers: { 'grpc-status': '3' }, reset: NGHTTP2_NO_ERROR });
  });

  test('a client that stops reading is reset', async () => {
    const { address } = await setUp({ front: { limits: { bodyTimeout: '100ms' } } });
    const { frames } = connectRaw(address, PREFACE, headers(1, { ':path': '/large' }, END_HEADERS | END_STREAM));
    await until(() => expect(frames.find(({ type }) => type === RST_STREAM)?.payload[3]).toBe(NGHTTP2_INTERNAL_ERROR));
  });

  test.each([
    ['headTimeout', [PREFACE.subarray(0, 5)]],
    ['headTimeout', [PREFACE, headers(1, {}, 0)]],
    ['idleTimeout', [PREFACE, headers(1, {}, END_HEADERS | END_STREAM)]],
  ])('limits.%s closes a silent connection, whatever its client does', async (limit, parts) => {
    const { address, plane } = await setUp({ front: { limits: { [limit]: '100ms' } } });
    await connectRaw(address, ...parts).ended;
    await until(() => expect(plane.connections()).toBe(0));
  });

  test('a stream that is reset with NO_ERROR while its answer is held back is let go', async () => {
    const { address, plane, front } = await setUp();
    const socket = connectRaw(address, PREFACE, headers(1, { ':path': '/early' }));
    socket.write(frame(DATA, 0, 1, 'part'));
    await until(() => expect(socket.frames.map(({ type }) => type)).toContain(DATA));
    socket.write(reset(1, NGHTTP2_NO_ERROR));
    front.reconfigure({ limits: { idleTimeout: '100ms' } });
    await until(() => expect(socket.frames.map(({ type }) => type)).toContain(GOAWAY));
    expect(plane.open.count).toBe(0);
  });

  test('a quiet stream stays open while its client shows that it is there, after a GOAWAY too', async () => {
    const { address } = await setUp({ front: { limits: { idleTimeout: '50ms' } } });
    const session = connectHttp2(address);
    const stream = open(session, { ':method': 'POST' });
    await once(session, 'remoteSettings');
    session.goaway();
    for (let asked = 0; asked < 3; asked++) await once(session, 'remoteSettings');
    expect((await stream.end('late').done).status).toBe(200);
  });

  test('a stream whose client shows no sign of life is closed', async () => {
    const server = createServer();
    const limits = { idleTimeout: '100ms', bodyTimeout: '100ms' };
    const { address, front } = await start(await startService(server));
    connectRaw(address, PREFACE, headers(1, {}, END_HEADERS | END_STREAM));
    const [, response] = await once(server, 'request');
    response.writeHead(200, { 'content-type': 'text/event-stream' }).flushHeaders();
    front.reconfigure({ limits });
    await until(() => expect(response.destroyed).toBe(true));
  });

  test('a preface in pieces is still HTTP/2', async () => {
    const { address, plane } = await setUp();
    const socket = connectRaw(address, PREFACE.subarray(0, 3));
    await until(() => expect(plane.connections()).toBe(1));
    socket.write(Buffer.concat([PREFACE.subarray(3), headers(1, {}, END_HEADERS | END_STREAM)]));
    await until(() => expect(socket.frames.map(({ type }) => type)).toContain(HEADERS));
  });

  test('no malformed or cut request reaches the service whole', async () => {
    const { address, whole, plane } = await setUp();
    const body = (flags) => frame(DATA, flags, 1, 'four');
    const requests = [
      [headers(1, { 'content-length': '9' }), body(END_STREAM)],
      [headers(1, { 'content-length': '2' }), body(END_STREAM)],
      [headers(1, { 'content-length': '-4' }), body(END_STREAM)],
      [headers(1, { 'transfer-encoding': 'chunked' }), body(END_STREAM)],
      [headers(1, { ':path': '/ HTTP/1.1\r\nx: y' }), body(END_STREAM)],
      [headers(1, { ':method': 'GET /x' }), body(END_STREAM)],
      [headers(1, { ':path': undefined }), body(END_STREAM)],
      [headers(1, { ':authority': undefined }), body(END_STREAM)],
      [headers(1), body(0), reset(1, 0)],
      [headers(1), body(0), reset(1, 8)],
      [headers(1, { ':method': 'HEAD' }), body(0), reset(1, 0)],
    ];
    for (const parts of requests) {
      // A request behind it shows when it has been dealt with.
      const { frames } = connectRaw(address, PREFACE, ...parts, headers(3), frame(DATA, END_STREAM, 3, 'good'));
      await until(() =>
        expect(frames.some(({ type, id }) => type === GOAWAY || (type === DATA && id === 3))).toBe(true),
      );
    }
    await until(() => expect(plane.open.count).toBe(0));
    expect(new Set(whole)).toEqual(new Set(['good']));
  });

  test('damaged frames and floods of resets leave nothing open, and the node serving', async () => {
    const { address, plane, front } = await setUp();
    const random = seededRandom(7);
    const valid = Buffer.concat([
      headers(1, { 'content-length': '4' }),
      headers(3, { 'content-type': 'application/grpc' }),
      frame(DATA, END_STREAM, 1, 'four'),
      headers(5, { ':method': 'HEAD' }, END_HEADERS | END_STREAM),
      reset(3, 0),
      frame(GOAWAY, 0, 0, Buffer.alloc(8)),
    ]);
    const damaged = Array.from({ length: 60 }, () => valid.map((byte) => (random() < 0.01 ? random() * 256 : byte)));
    const flood = Array.from({ length: 1200 }, (_, i) => [headers(2 * i + 1), reset(2 * i + 1, 8)]).flat();
    for (const bytes of [...damaged, Buffer.concat(flood)]) {
      const socket = connectRaw(address, PREFACE, bytes);
      await Promise.race([once(socket, 'data').catch(() => {}), socket.ended]);
      socket.destroy();
    }
    front.reconfigure({ limits: { headTimeout: '100ms', idleTimeout: '100ms', bodyTimeout: '100ms' } });
    await until(() => expect([plane.open.count, plane.connections()]).toEqual([0, 0]));
    front.reconfigure({ limits: {} });
    expect((await ask(connectHttp2(address))).status).toBe(200);
  });
});
