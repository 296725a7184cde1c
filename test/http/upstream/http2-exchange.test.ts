import http2 from 'node:http2';
import net from 'node:net';
import { PassThrough } from 'node:stream';
import { expect, test } from 'vitest';
import { systemClock } from '../../../src/common/clock.ts';
import { forwarderTo, listen, ok, rawServer, until, valuesOf } from './harness.ts';

const { NGHTTP2_CANCEL, NGHTTP2_INTERNAL_ERROR, NGHTTP2_NO_ERROR, NGHTTP2_REFUSED_STREAM } = http2.constants;

async function setUp(onStream, { settings, ...options } = {}) {
  const streams = [];
  const server = await listen(
    http2.createServer({ settings }).on('stream', (stream, headers, _flags, raw) => {
      streams.push(Object.assign(stream, { headers, raw }).on('error', () => {}));
      onStream?.(stream);
    }),
  );
  return { server, streams, ...forwarderTo(server.address, { protocol: 'http2', ...options }) };
}

const respond = (stream) => stream.respond({ 'grpc-status': '5' }, { endStream: true });

test('gRPC goes over HTTP/2 whatever the protocol, with the time that is left', async () => {
  const { ask, streams } = await setUp(respond, { protocol: 'http1' });
  const call = (left) => {
    const traits = { grpc: true, grpcDeadline: left && systemClock.now() + left };
    return ask({ traits, headers: left ? ['grpc-timeout', '9H'] : [], body: new PassThrough() });
  };
  for (const left of [50_000, 2e8, undefined]) await call(left);
  const [short, long, open] = streams.map(({ headers }) => headers);
  expect(short).toMatchObject({ te: 'trailers', 'grpc-timeout': expect.stringMatching(/^\d{5}m$/) });
  expect(long['grpc-timeout']).toMatch(/^\d{6}S$/);
  expect([short, open].map((headers) => 'x-ringhop-timeout' in headers)).toEqual([true, false]);
  await until(() => streams.every((stream) => stream.closed));
});

test('a trailers-only response ends in the same step as its head', async () => {
  const { send } = await setUp(respond);
  const trailersAfterHead = await new Promise((resolve) => {
    const reply = send({ sink: { onHead: () => queueMicrotask(() => resolve(reply.trailers)) } });
  });
  expect(trailersAfterHead).toEqual([]);
});

test('fields that node:http2 would refuse are joined or left out', async () => {
  const { ask, streams } = await setUp(respond);
  await ask({ headers: ['User-Agent', 'a', 'user-agent', 'b', 'HTTP2-Settings', 'x', 'constructor', 'c'] });
  const values = ['user-agent', 'http2-settings', 'constructor'].map((name) => valuesOf(streams[0].raw, name));
  expect(values).toEqual([['a, b'], [], ['c']]);
});

test('a head too large to send is unsendable, and harms no other stream', async () => {
  const { ask, send, streams, faults } = await setUp(undefined, { headerBytes: 1024 });
  const other = send();
  await until(() => streams.length);
  await ask({ headers: ['big', 'x'.repeat(9000)] });
  respond(streams[0]);
  expect((await other.done).status).toBe(200);
  expect(faults).toEqual(['unsendable']);
});

test.each([
  [NGHTTP2_REFUSED_STREAM, 'unreachable'],
  [NGHTTP2_NO_ERROR, 'reset'],
  [NGHTTP2_CANCEL, 'reset'],
  [NGHTTP2_INTERNAL_ERROR, 'reset'],
])('RST_STREAM %i before the head is %s', async (code, kind) => {
  const { ask, faults } = await setUp((stream) => stream.close(code));
  await ask({ body: 'x' });
  expect(faults).toEqual([kind]);
});

test.each([
  [NGHTTP2_NO_ERROR, { 'content-length': 9 }],
  [NGHTTP2_CANCEL, {}],
  [NGHTTP2_REFUSED_STREAM, {}],
])('RST_STREAM %i in the middle of a body with %j is a reset', async (code, headers) => {
  const { send, streams, faults } = await setUp((stream) => {
    stream.respond(headers, { waitForTrailers: true });
    stream.on('wantTrailers', () => {}).write('part');
  });
  const reply = send();
  await until(() => reply.text);
  streams[0].close(code);
  await reply.done;
  expect(faults).toEqual(['reset']);
});

test('a cancelled request resets its stream with CANCEL, and keeps the connection', async () => {
  const { send, streams, server } = await setUp();
  for (const index of [0, 1]) {
    const reply = send();
    const stream = await until(() => streams[index]);
    reply.handle.cancel();
    await until(() => stream.closed);
    expect(stream.rstCode).toBe(NGHTTP2_CANCEL);
  }
  expect(server.sockets).toHaveLength(1);
});

test.each([
  [NGHTTP2_NO_ERROR, ['failed_after_send', 'unreachable']],
  [NGHTTP2_INTERNAL_ERROR, ['failed_after_send', 'unreachable']],
])('after GOAWAY %i only streams above its last id count as unsent', async (code, expected) => {
  const { send, streams, server } = await setUp();
  const replies = [send({ body: 'x' }), send({ body: 'x' })];
  await until(() => streams.length === 2);
  streams[0].session.goaway(code, streams[0].id);
  await replies[1].done;
  server.sockets[0].destroy();
  await replies[0].done;
  expect(replies.map(({ error }) => error.code)).toEqual(expected);
});

test('after GOAWAY a stream finishes, and new ones take a new connection', async () => {
  const { send, ask, streams, server } = await setUp((stream) => streams.length > 1 && respond(stream));
  const early = send();
  const { session } = await until(() => streams[0]);
  session.goaway();
  await new Promise((resolve) => session.ping(resolve));
  expect((await ask({ maxRetries: 1 })).status).toBe(200);
  respond(streams[0]);
  expect((await early.done).status).toBe(200);
  await until(() => server.open() === 1);
});

test.each([
  [0, 3],
  [2, 2],
])("at the peer's limit of streams, with connections: %i, %i are opened", async (connections, opened) => {
  const { send, streams, server } = await setUp(undefined, { settings: { maxConcurrentStreams: 2 }, connections });
  const replies = Array.from({ length: 6 }, () => send());
  await until(() => streams.length === 2 * opened);
  server.server.on('stream', respond);
  for (const stream of streams) respond(stream);
  for (const reply of replies) expect((await reply.done).status).toBe(200);
  expect(server.sockets).toHaveLength(opened);
});

test('a connection that has let a request time out in silence is replaced', async () => {
  const { ask, server } = await setUp((stream) => stream.headers[':path'] === '/' && respond(stream));
  await ask();
  await ask({ target: '/silent', timeout: 20 });
  expect((await ask()).status).toBe(200);
  expect(server.sockets).toHaveLength(2);
  await until(() => server.open() === 1);
});

test.each([
  ['speaks HTTP/1.1', () => listen(net.createServer((socket) => socket.resume().write(ok())))],
  ['says nothing', () => rawServer(() => {})],
])('a member that %s is unreachable', async (_, start) => {
  const server = await start();
  const { ask, faults } = forwarderTo(server.address, { protocol: 'http2', connectTimeout: 100 });
  await ask({ body: 'x' });
  expect(faults).toEqual(['unreachable']);
  await until(() => server.open() === 0);
});

test.each([
  ['end', []],
  ['write', ['reset']],
])('when a member goes after its %s, a slow reader has the faults %j', async (method, expected) => {
  const { send, server, faults } = await setUp((stream) => {
    const { session } = stream;
    stream.respond();
    // The answer to a ping shows that all before it has arrived.
    const leave = () => session.ping(() => server.sockets[0].destroy());
    stream[method](Buffer.alloc(50_000), () => setImmediate(leave));
  });
  let size = 0;
  const onData = (chunk) => {
    size += chunk.length;
    return false;
  };
  await send({ sink: { onData } }).done;
  expect(faults).toEqual(expected);
  expect(size === 50_000).toBe(method === 'end');
});

test.each(
  [0, 100, 16_384, 65_536, 100_000].flatMap((size) => [
    [size, 'END_STREAM', []],
    [size, 'RST_STREAM', ['reset']],
  ]),
)(
  'with %i bytes waiting for a slow reader, %s in a body without a length has the faults %j',
  async (size, ending, expected) => {
    const { send, streams, faults } = await setUp((stream) => {
      stream.respond({}, { waitForTrailers: ending === 'RST_STREAM' });
      stream.on('wantTrailers', () => {}).write('x');
    });
    let taken = 0;
    const onData = (chunk) => {
      taken += chunk.length;
      return false;
    };
    const reply = send({ sink: { onData } });
    const { session } = await until(() => taken && streams[0]);
    await new Promise((resolve) => streams[0].write(Buffer.alloc(size), resolve));
    if (ending === 'END_STREAM') streams[0].end();
    else streams[0].destroy();
    await until(() => streams[0].closed);
    await new Promise((resolve) => setImmediate(() => session.ping(resolve)));
    reply.handle.resume();
    await reply.done;
    expect(faults).toEqual(expected);
    if (ending === 'END_STREAM') expect(taken).toBe(size + 1);
  },
);

test.each(['caf\xc3\xa9', 'a"b'])('the Host %j is not sent, since it would break the connection', async (host) => {
  const { ask, faults, streams } = await setUp((stream) => stream.respond({}, { endStream: true }));
  await ask({ headers: ['host', host] });
  expect([faults, streams]).toEqual([['unsendable'], []]);
  expect((await ask({ headers: ['host', '[::1]:80'] })).status).toBe(200);
});
