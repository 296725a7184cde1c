import { PassThrough, Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { describe, expect, test } from 'vitest';
import { ForwardedProof } from '../../../src/http/forwarded.ts';
import { countWhenStalled, forwarderTo, serve, TRANSPORTS, until, valuesOf } from './harness.ts';

const BLOCK = Buffer.alloc(64 * 1024);
const BLOCKS = 1024;

function blocks() {
  const counter = { made: 0 };
  counter.stream = new Readable({ read: () => counter.stream.push(counter.made++ < BLOCKS ? BLOCK : null) });
  return counter;
}

describe.each(Object.keys(TRANSPORTS))('over %s', (kind) => {
  const protocol = kind === 'http2' ? kind : 'http1';
  // A user's dispatcher has its own pool, and only undici's writer. Our own pool leaves to the codec what that lacks.
  const ownPool = kind !== 'dispatcher';

  /** Without a handler, the server answers with the request's body. */
  async function setUp(handler, options) {
    const requests = [];
    const server = await serve(protocol, async (request, response) => {
      requests.push(request);
      if (handler) handler(request, response);
      else response.end(await text(request).catch(() => ''));
    });
    return { server, requests, ...forwarderTo(server.address, { ...TRANSPORTS[kind](options), ...options }) };
  }

  test('the target, Host and fields arrive byte for byte, with a proof and the time left', async () => {
    const { ask, requests } = await setUp(undefined, { secret: 's' });
    const target = '//a/%2F/%252F/../x?u=//x&b=%zz';
    const stale = ['X-Ringhop-Forwarded', 'stale', 'x-ringhop-timeout', '1'];
    const headers = ['Host', 'ExAmple.test:81', 'X-A', 'caf\xe9', 'X-A', '2', ...stale];
    for (const body of [undefined, Readable.from(['x'])]) await ask({ target, headers, body });
    expect(requests).toHaveLength(2);
    for (const request of requests) {
      expect(request.url).toBe(target);
      expect(request.authority ?? request.headers.host).toBe('ExAmple.test:81');
      expect(valuesOf(request.rawHeaders, 'x-a')).toEqual(['caf\xe9', '2']);
      expect(new ForwardedProof(['s']).verify(request.headers['x-ringhop-forwarded'], 'b')).toBe(true);
      expect(request.headers['x-ringhop-timeout']).toMatch(/^\d{4,5}$/);
    }
  });

  test('response fields, early hints and trailers come back', async () => {
    const { ask } = await setUp((_, response) => {
      response.writeEarlyHints({ link: '</a>; rel=preload' });
      response.setHeader('set-cookie', ['a=1', 'b=2', 'c=\xe9']);
      response.write(Buffer.from('x'));
      response.addTrailers({ 'x-sum': '7' });
      response.end();
    });
    const reply = await ask();
    expect(reply.interim.map(([status, fields]) => [status, fields[1]])).toEqual([[103, '</a>; rel=preload']]);
    expect(valuesOf(reply.headers, 'set-cookie')).toEqual(['a=1', 'b=2', 'c=\xe9']);
    expect(reply.headers).toHaveLength(8);
    expect(reply).toMatchObject({ status: 200, reason: 'OK', text: 'x', trailers: ['x-sum', '7'] });
  });

  test.each(['GET', 'DELETE', 'POST'])('every kind of body goes with %s, on one connection', async (method) => {
    const { ask, requests, server } = await setUp();
    const kinds = [
      { body: '' },
      { body: 'abc' },
      { body: Readable.from(['a', 'bc']), length: 3 },
      { body: Readable.from(['a', 'bc']), trailers: ['x-sum', '7'] },
    ];
    const texts = [];
    for (const kind of kinds) texts.push((await ask({ method, ...kind })).text);
    expect(texts).toEqual(['', 'abc', 'abc', 'abc']);
    const empty = ownPool || method === 'POST' ? '0' : undefined;
    expect(requests.map(({ headers }) => headers['content-length'])).toEqual([empty, '3', '3', undefined]);
    expect(requests[3].rawTrailers).toEqual(ownPool ? ['x-sum', '7'] : []);
    if (ownPool) expect(server.sockets).toHaveLength(kind === 'undici' ? 2 : 1);
  });

  if (ownPool) {
    test('the head goes before the body has begun, and its 100 comes back', async () => {
      const { send } = await setUp();
      const body = new PassThrough();
      const reply = send({ body, length: 2, headers: ['Expect', '100-continue'] });
      await until(() => reply.interim[0]?.[0] === 100);
      body.end('hi');
      expect((await reply.done).text).toBe('hi');
    });
  }

  test('a body flows although the service never says 100', async () => {
    const { ask, server } = await setUp();
    server.server.on('checkContinue', (request, response) => request.pipe(response));
    const reply = await ask({ body: Readable.from(['hi']), headers: ['Expect', '100-continue'] });
    expect(reply).toMatchObject({ text: 'hi', interim: [] });
  });

  if (ownPool) {
    test('OPTIONS * passes', async () => {
      const { ask, requests } = await setUp();
      await ask({ method: 'OPTIONS', target: '*' });
      expect(requests[0].url).toBe('*');
    });
  }

  test.each([
    ['a line break in a value', { headers: ['x', 'a\r\nb: c'] }],
    ['the same with a streamed body', { headers: ['x', 'a\r\nb: c'], body: new PassThrough() }],
    ['a bad name', { headers: ['a b', 'c'] }],
    ['a space in the target', { target: '/a b' }],
    ['a framing field', { headers: ['transfer-encoding', 'chunked'], body: '' }],
    ['a length that is no number', { body: new PassThrough(), length: Number.NaN }],
    ['CONNECT', { method: 'CONNECT' }],
  ])('%s is unsendable', async (_, request) => {
    const { ask, faults, requests } = await setUp();
    expect((await ask(request)).error.mayHaveRun).toBe(false);
    await ask();
    expect([faults, requests.length]).toEqual([['unsendable'], 1]);
  });

  test.each([2, 4])('a body of 3 bytes that claims %i fails', async (length) => {
    const { ask, faults } = await setUp();
    await ask({ body: Readable.from(['abc']), length });
    expect(faults).toEqual(['reset']);
  });

  test('a closed port is unreachable', async () => {
    const { ask, faults, server } = await setUp();
    server.server.close();
    expect((await ask({ body: 'x' })).error).toMatchObject({ code: 'unreachable', mayHaveRun: false });
    expect(faults).toEqual(['unreachable']);
  });

  test.each([false, true])('a connection lost after sending is a reset (head seen: %s)', async (headFirst) => {
    const { send, faults, server, requests } = await setUp((_, response) => headFirst && response.write('x'));
    const reply = send({ body: 'x' });
    await until(() => (headFirst ? reply.text : requests.length));
    server.sockets[0].destroy();
    expect((await reply.done).error.mayHaveRun).toBe(true);
    expect(faults).toEqual(['reset']);
  });

  test("a peer's fault is no answer, and its connection lives on", async () => {
    const { ask, faults, server } = await setUp(({ url }, response) => {
      response.writeHead(503, url === '/' ? {} : { 'X-Ringhop-Fault': url.slice(1) }).end('{}');
    });
    const kinds = ['misdirected', 'unreachable', 'overloaded', 'reset', 'timeout'];
    for (const kind of kinds) expect((await ask({ target: `/${kind}` })).status).toBeUndefined();
    for (const target of ['/', '/unknown']) expect((await ask({ target })).status).toBe(503);
    expect(faults).toEqual(kinds);
    if (ownPool) expect(server.sockets).toHaveLength(1);
  });

  test('the service gets no proof, and cannot speak as a peer', async () => {
    const { server, requests } = await setUp((_, response) => {
      response.writeHead(421, { 'x-ringhop-fault': 'misdirected', 'x-ringhop-owner': 'z' }).end();
    });
    const options = { service: { address: server.address, protocol }, extraHeaders: ['x-ringhop-shard', '4'] };
    const reply = await forwarderTo('unix:/nowhere', options, 'b').ask();
    expect(reply.status).toBe(421);
    expect(reply.headers.join()).not.toContain('ringhop');
    const ours = Object.keys(requests[0].headers).filter((name) => name.includes('ringhop'));
    expect(ours).toEqual(['x-ringhop-shard', 'x-ringhop-timeout']);
  });

  test('a cancelled upload is aborted, and never looks complete', async () => {
    let outcome = '';
    const { send, requests } = await setUp((request) => {
      request.on('aborted', () => (outcome ||= 'aborted'));
      request.on('end', () => (outcome ||= 'ended')).resume();
    });
    const body = new PassThrough();
    body.write('part');
    const reply = send({ body });
    await until(() => requests.length);
    reply.handle.cancel();
    expect(await until(() => outcome)).toBe('aborted');
  });

  test('a request cancelled while it connects is never sent', async () => {
    const { send, ask, requests } = await setUp(undefined, { connections: 1 });
    for (const target of ['/connecting', '/queued']) send({ target }).handle.cancel();
    await ask({ target: '/kept' });
    expect(requests.map(({ url }) => url)).toEqual(['/kept']);
  });

  test('a slow reader holds the member back', async () => {
    const source = blocks();
    const { send } = await setUp((_, response) => source.stream.pipe(response));
    let size = 0;
    let flowing = false;
    const onData = (chunk) => {
      size += chunk.length;
      return flowing;
    };
    const reply = send({ sink: { onData } });
    await until(() => size);
    expect(await countWhenStalled(() => source.made)).toBeLessThan(BLOCKS / 2);
    flowing = true;
    reply.handle.resume();
    await reply.done;
    expect(size).toBe(BLOCKS * BLOCK.length);
  });

  test('a slow member holds the upload back', async () => {
    const source = blocks();
    let size = 0;
    const { send, requests } = await setUp((request, response) => request.on('end', () => response.end()));
    const reply = send({ body: source.stream });
    await until(() => requests.length);
    expect(await countWhenStalled(() => source.made)).toBeLessThan(BLOCKS / 2);
    requests[0].on('data', (chunk) => (size += chunk.length));
    await reply.done;
    expect(size).toBe(BLOCKS * BLOCK.length);
  });

  test('an answer in the middle of an upload ends it, and the next request is sound', async () => {
    const { ask } = await setUp(({ method }, response) => response.writeHead(method === 'GET' ? 200 : 413).end('no'));
    expect(await ask({ body: blocks().stream })).toMatchObject({ status: 413, text: 'no', trailers: [] });
    expect((await ask()).status).toBe(200);
  });

  test('a silent stream is cut by streamIdleTimeout', async () => {
    const { ask, faults } = await setUp((_, response) => response.write('x'), { streamIdleTimeout: 20 });
    expect((await ask()).status).toBe(200);
    expect(faults).toEqual(['timeout']);
  });

  test('a head over headerBytes, or a sink that throws, fails only its request', async () => {
    const handler = ({ url }, response) => response.writeHead(200, { big: 'x'.repeat(+url.slice(1)) }).end('x');
    const { ask, faults } = await setUp(handler, { headerBytes: 2048 });
    await ask({ target: '/3000' });
    await ask({ sink: { onHead: () => expect.unreachable() } });
    expect((await ask({ target: '/1000' })).text).toBe('x');
    expect(faults).toEqual(['reset', 'reset']);
  });
});
