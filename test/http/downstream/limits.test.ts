import { once } from 'node:events';
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test } from 'vitest';
import { send, startService } from '../../support/nodes.ts';
import { TOPOLOGIES } from '../topologies.ts';
import { ask, CHUNKED, CLOSE, dial, expectProblem, head, keepWriting, lines, soon, statuses } from '../wire.ts';

const BY_JSON = [{ key: 'json:/id' }];
const jsonOf = (size) => `{"id":7,"pad":"${'x'.repeat(size - 17)}"}`;

function trickle(client) {
  const timer = setInterval(() => client.write('x'), 20);
  onTestFinished(() => clearInterval(timer));
  return client;
}

describe.each(TOPOLOGIES)('the limits of %s', (_, start) => {
  async function setUp(config, handler = (request, response) => request.resume().on('end', () => response.end())) {
    const server = createServer({ maxHeaderSize: 2 ** 20 }, handler);
    server.maxHeadersCount = 0;
    const path = await start(await startService(server), config);
    return { ...path, server, status: async (text) => statuses(await ask(path.address, text))[0] };
  }
  const atFront = (limits) => ({ front: { limits } });

  test.each([
    [undefined, 64 * 1024],
    ['4KiB', 4096],
    ['256KiB', 256 * 1024],
  ])('headerBytes %s: a longer head is 431', async (headerBytes, size) => {
    const { address, status } = await setUp({ limits: { headerBytes } });
    expect(await status(head('GET /', `X-Pad: ${'x'.repeat(size - 512)}`, CLOSE))).toBe(200);
    expectProblem(await ask(address, head('GET /', `X-Pad: ${'x'.repeat(size)}`)), 431, 'headers_too_large');
    expectProblem(await ask(address, `GET /${'x'.repeat(size * 2)}`), 431, 'headers_too_large');
  });

  test('no field is dropped for their number, either way', async () => {
    const { address } = await setUp({}, ({ rawHeaders }, response) => {
      response
        .writeHead(
          200,
          rawHeaders.filter((_, i) => rawHeaders[i & ~1] === 'n'),
        )
        .end();
    });
    const text = await ask(address, head('GET /', ...Array(3000).fill('n: 1'), CLOSE));
    expect(text.match(/^n: 1/gm)).toHaveLength(3000);
  });

  test.each([
    [undefined, 4096],
    [10, 10],
  ])('keyBytes %s: a longer key is 400', async (keyBytes, size) => {
    const { address } = await setUp({ limits: { keyBytes } });
    expect((await send(address, { key: 'k'.repeat(size) })).status).toBe(200);
    expect((await send(address, { key: 'k'.repeat(size + 1) })).json()).toMatchObject({ status: 400, code: 'bad_key' });
  });

  test.each([
    [undefined, 2 ** 20],
    [100, 100],
  ])('jsonBodyBytes %s: a longer body is 413, before it has all come', async (jsonBodyBytes, size) => {
    const { address } = await setUp({ routes: BY_JSON, limits: { jsonBodyBytes } });
    expect((await send(address, { body: jsonOf(size) })).status).toBe(200);
    for (const text of [
      head('POST /', `Content-Length: ${size + 1}`, CLOSE),
      head('POST /', `Content-Length: ${size + 1}`, 'Expect: 100-continue'),
      `${head('POST /', CHUNKED, CLOSE)}ffffff\r\n${jsonOf(size + 1)}`,
    ]) {
      expectProblem(await ask(address, text), 413, 'body_too_large');
    }
  });

  test('totalReplayBytes: a body that cannot be held for its key is 503, until there is room', async () => {
    const { address, server } = await setUp({ routes: BY_JSON, ...atFront({ totalReplayBytes: '100KiB' }) }, () => {});
    const body = jsonOf(70 * 1024);
    const holder = send(address, { body });
    const [, response] = await once(server, 'request');
    expect((await send(address, { body })).json()).toMatchObject({ status: 503, code: 'overloaded' });
    response.end();
    await holder;
    server.on('request', (request, response) => request.resume().on('end', () => response.end()));
    expect((await send(address, { body })).status).toBe(200);
  });

  test.each(['replayBytes', 'totalReplayBytes'])('%s: a larger body is carried, but not sent again', async (limit) => {
    let failNext = false;
    const { address } = await setUp({ limits: { [limit]: '100KiB' } }, async (request, response) => {
      const { length } = Buffer.concat(await request.toArray());
      if (failNext) response.destroy();
      else response.end(`${length}`);
      failNext = false;
    });
    const put = (size) => send(address, { key: 'k', method: 'PUT', body: Buffer.alloc(size) });
    expect((await put(200_000)).text).toBe('200000');
    failNext = true;
    expect((await put(80_000)).text).toBe('80000');
    failNext = true;
    expect((await put(200_000)).json()).toMatchObject({ status: 502, code: 'body_not_replayable' });
  });

  test('headTimeout: a head that trickles is 408, first or later, and silence is a close', async () => {
    const { address } = await setUp(atFront({ headTimeout: '300ms', idleTimeout: '1h' }));
    const first = trickle(dial(address, 'GET / HTTP/1.1\r\nX-Slow: '));
    const silent = dial(address);
    const later = dial(address, head('GET /'));
    await later.sees('\r\n\r\n');
    later.write('GET /');
    expect(statuses(await trickle(later).closed)).toEqual([200, 408]);
    expectProblem(await first.closed, 408, 'request_timeout');
    expect(await silent.closed).toBe('');
  });

  test('idleTimeout: closes a connection between requests, but not during one', async () => {
    // A service that is slower than idleTimeout.
    const { address } = await setUp(atFront({ idleTimeout: '50ms' }), (_, out) => setTimeout(() => out.end(), 250));
    expect(statuses(await ask(address, head('GET /')))).toEqual([200]);
  });

  test('bodyTimeout: a body that stalls is 408, and one that trickles is not', async () => {
    const { address, server } = await setUp(atFront({ bodyTimeout: '400ms' }));
    const stalled = dial(address, `${head('POST /', 'Content-Length: 9')}half`);
    const [, response] = await once(server, 'request');
    const upstreamClosed = once(response, 'close');
    const slow = trickle(dial(address, head('POST /', 'Content-Length: 40', CLOSE)));
    expectProblem(await stalled.closed, 408, 'request_timeout');
    expect(statuses(await slow.closed)).toEqual([200]);
    await upstreamClosed;
  });

  test.each([
    ['a service has seen its beginning', [{ key: 'path' }], true],
    ['it was being read for its key', BY_JSON, false],
  ])('bodyTimeout: the 408 says whether a request may have run, when %s', async (_, routes, mayHaveRun) => {
    const { address } = await setUp({ routes, ...atFront({ bodyTimeout: '400ms' }) });
    const stalled = dial(address, `${head('POST /', 'Content-Length: 9')}{"id`);
    expect(await stalled.closed).toMatch(new RegExp(`"request_timeout".*"mayHaveRun":${mayHaveRun}`));
  });

  test('forward.timeout: does not count an upload that makes progress', async () => {
    const { address } = await setUp({ forward: { timeout: '1s' } });
    const slow = trickle(dial(address, head('POST /', 'Content-Length: 80', CLOSE)));
    expect(statuses(await slow.closed)).toEqual([200]);
  });

  test('forward.timeout: ends an upload that the service does not read', async () => {
    const { address } = await setUp({ forward: { timeout: '300ms' } }, () => {});
    const client = dial(address, head('POST /', `Content-Length: ${2 ** 28}`));
    keepWriting(client.socket, 2 ** 28);
    expect(statuses(`${(await once(client.socket, 'data'))[0]}`)).toEqual([504]);
  });

  test('bodyTimeout: does not blame a client that waits for its 100', async () => {
    const { address, server } = await setUp({ limits: { bodyTimeout: '300ms' } });
    server.on('checkContinue', async (request, response) => {
      // A service that is slower than bodyTimeout.
      await sleep(700);
      response.writeContinue();
      request.pipe(response);
    });
    const client = dial(address, head('POST /', 'Content-Length: 2', 'Expect: 100-continue', CLOSE));
    client.socket.once('data', () => client.write('hi'));
    expect(statuses(await client.closed)).toEqual([100, 200]);
  });

  test.each([
    ['a download', 0],
    ['a download during its own upload', 2 ** 28],
  ])('bodyTimeout: cuts a client that stops reading %s', async (_, upload) => {
    const { address, server } = await setUp(atFront({ bodyTimeout: '200ms' }), (_, out) => keepWriting(out, 2 ** 28));
    const { socket } = dial(address, head('POST /', `Content-Length: ${upload}`));
    keepWriting(socket.pause(), upload);
    const [, response] = await once(server, 'request');
    await soon(() => expect(response.destroyed).toBe(true));
  });

  test('bodyTimeout: bounds the discard of a body after an early answer', async () => {
    const { address } = await setUp(atFront({ bodyTimeout: '400ms' }));
    const client = trickle(dial(address, lines('POST / HTTP/1.1', 'Host: a', 'Content-Length: 99999')));
    expectProblem(await client.closed, 400, 'missing_key');
  });

  test('streamIdleTimeout: breaks off a silent response', async () => {
    const { address } = await setUp({ limits: { streamIdleTimeout: '300ms' } }, (_, out) => out.write('begun'));
    expect(await ask(address, head('GET /'))).toMatch(/begun\r\n$/);
  });

  test('connections: one more is 503, until one has closed', async () => {
    const { address, status } = await setUp(atFront({ connections: 2 }));
    const clients = [dial(address, head('GET /')), dial(address, head('GET /'))];
    for (const client of clients) await client.sees('200 OK');
    expectProblem(await ask(address, head('GET /')), 503, 'overloaded');
    clients[0].socket.destroy();
    await soon(async () => expect(await status(head('GET /', CLOSE))).toBe(200));
  });

  test('forward.timeout: a service that does not answer is 504', async () => {
    const { address } = await setUp({ forward: { timeout: '100ms' } }, () => {});
    expectProblem(await ask(address, head('GET /', CLOSE)), 504, 'deadline');
  });
});
