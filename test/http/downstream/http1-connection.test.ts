import { once } from 'node:events';
import { networkInterfaces } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { openssl, tlsIdentity } from '../../support/certificates.ts';
import { send, startService } from '../../support/nodes.ts';
import { freePort, scratchFolder } from '../../support/programs.ts';
import { TOPOLOGIES } from '../topologies.ts';
import {
  ask,
  bodyOf,
  CHUNKED,
  CLOSE,
  dial,
  head,
  keepWriting,
  lines,
  OK,
  recordingService,
  scriptedService,
  soon,
  statuses,
  untilStalled,
} from '../wire.ts';

const UPLOAD = 28 * 2 ** 20;
const HAS_IPV6 = Object.values(networkInterfaces()).some((list) => list.some(({ address }) => address === '::1'));

describe.each(TOPOLOGIES)('a connection through %s', (_, start) => {
  /** A service that answers nothing by itself, except `/ping`. */
  async function startHoldingService(config) {
    const held = [];
    const service = await startService((request, response) =>
      request.url === '/ping' ? response.end() : held.push(response) && request.resume(),
    );
    const next = () => soon(() => held.shift() ?? expect.unreachable('no request has arrived'));
    return { ...(await start(service, config)), held, next };
  }

  test('runs pipelined requests one at a time, and answers in order', async () => {
    const { address, held, next } = await startHoldingService();
    const post = `${head('POST /2', 'Content-Length: 2')}hi`;
    const client = dial(address, head('GET /1') + post + lines('GET / HTTP/1.1', 'Host: a') + head('GET /3', CLOSE));
    for (let i = 0; i < 3; i++) {
      const response = await next();
      // A request that had not waited its turn would have arrived before this later one.
      await ask(address, head('GET /ping', CLOSE));
      expect(held).toEqual([]);
      response.end(`<${response.req.url}>`);
    }
    expect(statuses(await client.closed)).toEqual([200, 200, 400, 200]);
    expect(client.text.match(/<.*?>/g)).toEqual(['</1>', '</2>', '</3>']);
  });

  test('takes a pipeline of any length, reading it only as it is answered', async () => {
    const { address, next } = await startHoldingService();
    // Requests without a key, which are quick to answer.
    const keyless = lines('HEAD / HTTP/1.1', 'Host: a', `X-Pad: ${'x'.repeat(16_000)}`);
    const client = dial(address, head('GET /'));
    const written = keepWriting(client.socket, keyless.length * 1500, keyless);
    const first = await next();
    await untilStalled(() => written.bytes);
    expect(written.bytes).toBeLessThan(keyless.length * 1000);
    first.end();
    await soon(() => expect(written.bytes).toBe(keyless.length * 1500));
    client.write(lines('HEAD / HTTP/1.0'));
    expect(statuses(await client.closed)).toEqual([200, ...Array(1501).fill(400)]);
  });

  test.each([
    ['the service', head('GET /'), [200]],
    ['ringhop', lines('GET / HTTP/1.1', 'Host: a').repeat(3), [400, 400, 400]],
  ])('closes after %s has answered what waited ahead of a pipelined upgrade', async (_, ahead, answers) => {
    const { address } = await start(await startService((_, response) => response.end('x'.repeat(2 ** 22))));
    const text = await ask(address, ahead + head('GET /', 'Connection: Upgrade', 'Upgrade: websocket'));
    expect(statuses(text)).toEqual(answers);
    if (answers[0] === 200) expect(bodyOf(text)).toHaveLength(2 ** 22);
  });

  test.each([
    ['head', 'nonsense\r\n\r\n', [200, 200]],
    ['body', `${head('POST /3', CHUNKED)}nonsense\r\n`, [200, 200, 400]],
  ])('answers the requests that come before a broken %s', async (_, broken, expected) => {
    const { seen, service } = await recordingService();
    const text = await ask((await start(service)).address, head('GET /1') + head('GET /2') + broken);
    expect(statuses(text)).toEqual(expected);
    expect(seen.map(({ url }) => url)).toEqual(['/1', '/2']);
  });

  test('runs nothing that follows a request to close', async () => {
    const { seen, service } = await recordingService();
    expect(statuses(await ask((await start(service)).address, head('GET /', CLOSE) + head('GET /')))).toEqual([200]);
    expect(seen).toHaveLength(1);
  });

  test('ignores an offer of h2c, with or without a body', async () => {
    const { seen, service } = await recordingService();
    const offer = ['Connection: Upgrade, HTTP2-Settings', 'Upgrade: h2c', 'HTTP2-Settings: AAMAAABkAAQAAP__'];
    const client = dial((await start(service)).address, head('GET /1', ...offer));
    await client.sees('</1>');
    client.write(`${head('POST /2', ...offer, 'Content-Length: 2')}hi`);
    await client.sees('</2>');
    expect(seen.map(({ fields, body }) => fields.upgrade ?? body)).toEqual(['', 'hi']);
  });

  test.each([0, 250])('that the client has half closed still gets its answers, %i ms later', async (delay) => {
    const { address, next } = await startHoldingService();
    const client = dial(address, `${head('GET /')}${head('POST /', 'Content-Length: 2')}hi`);
    client.socket.end();
    for (const word of ['one', 'two']) {
      const response = await next();
      // A slow service, so that the node probes the client meanwhile.
      await sleep(delay);
      response.end(word);
    }
    expect(await client.closed).toMatch(/^HTTP\/1.1 200 OK\r\n.*\r\n\r\noneHTTP\/1.1 200 OK\r\n.*\r\n\r\ntwo$/s);
  });

  test.skipIf(!openssl)(
    'over TLS takes a long pipeline and a half close, and notices leaving (needs openssl)',
    async () => {
      const { pem: ca, files } = tlsIdentity('front');
      const { address, next } = await startHoldingService({ front: { tls: files } });
      const keyless = lines('HEAD / HTTP/1.1', 'Host: a', `X-Pad: ${'x'.repeat(200)}`);
      const client = dial(address, head('GET /') + keyless.repeat(500) + head('GET /'), { ca });
      client.socket.end();
      // A slow service, so that the node probes the client meanwhile.
      for (let i = 0; i < 2; i++) (await sleep(150, await next())).end();
      expect(statuses(await client.closed)).toEqual([200, ...Array(500).fill(400), 200]);

      const leaver = dial(address, head('GET /'), { ca });
      const response = await next();
      leaver.socket.destroy();
      await once(response, 'close');
    },
  );

  describe.each(['destroy', 'resetAndDestroy'])('that the client leaves by %s closes the upstream request', (leave) => {
    test.each([
      ['before the answer', head('GET /')],
      ['before the last answer', head('GET /', CLOSE)],
      ['during the upload', `${head('POST /', 'Content-Length: 9')}half`],
      ['during a quiet answer', head('GET /'), 'begun'],
    ])('%s', async (_, request, begun) => {
      const { address, next, held } = await startHoldingService({ forward: { timeout: '1h' } });
      const client = dial(address, request);
      const response = await next();
      if (begun) await client.sees(response.write(begun) && begun);
      client.socket[leave]();
      await once(response, 'close');
      expect(held).toEqual([]);
    });
  });

  test.each([
    [
      'closes',
      (socket) => socket.end(lines('HTTP/1.1 413 Too Large', 'Content-Length: 0', CLOSE), () => socket.destroy()),
    ],
    ['stops reading', (socket) => socket.pause() && lines('HTTP/1.1 413 Too Large', 'Content-Length: 0')],
  ])('brings an early 413 from a service that then %s, and survives the 28 MB upload', async (_, refuse) => {
    const service = await scriptedService((socket, text) =>
      text[0] === 'P' ? refuse(socket) : lines(OK, 'Content-Length: 0'),
    );
    const client = dial((await start(service)).address, head('POST /', `Content-Length: ${UPLOAD}`));
    client.socket.write(Buffer.alloc(UPLOAD));
    client.write(head('GET /', CLOSE));
    expect(statuses(await client.closed)).toEqual([413, 200]);
  });

  test('lets a client that asked to close finish a slow upload before it reads its 413', async () => {
    const { address } = await start(await startService((_, response) => response.writeHead(413).end()));
    const client = dial(address, head('POST /', 'Content-Length: 24', CLOSE), { allowHalfOpen: true });
    // The upload outlasts CLOSE_TIMEOUT.
    for (let i = 0; i < 24; i++) await sleep(100, client.write('x'));
    client.socket.end();
    expect(statuses(await client.closed)).toEqual([413]);
    expect(client.error).toBeUndefined();
  });

  test('takes a download only as fast as the client does, and an upload as the service does', async () => {
    const most = 2 ** 28;
    const downloads = [];
    const { address } = await start(await startService((_, response) => downloads.push(keepWriting(response, most))));
    const client = dial(address, head('POST /', `Content-Length: ${most}`));
    const up = keepWriting(client.socket.pause(), most);
    await soon(() => expect(downloads).toHaveLength(1));
    const [down] = downloads;
    await untilStalled(() => up.bytes + down.bytes);
    expect(Math.max(up.bytes, down.bytes)).toBeLessThan(most / 4);
  });

  test('that the service closes just as it is reused costs a GET nothing, and never repeats a POST', async () => {
    const used = new Set();
    const asked = [];
    const service = await scriptedService((socket, text) => {
      asked.push(text.split(' ')[0]);
      return used.has(socket) ? socket.destroy() : used.add(socket) && lines(OK, 'Content-Length: 0');
    });
    // Each on nodes of its own, since a node learns from the first such close.
    const afterOneGet = async (request) => {
      const { address } = await start(service);
      expect((await send(address, { key: 'k' })).status).toBe(200);
      return send(address, { key: 'k', ...request });
    };
    expect((await afterOneGet()).status).toBe(200);
    expect((await afterOneGet({ body: 'x' })).json()).toMatchObject({ status: 502, mayHaveRun: true });
    expect(asked).toEqual(['GET', 'GET', 'GET', 'GET', 'POST']);
  });

  test.each([
    ["ahead of the service's Keep-Alive hint", { upstream: { idleTimeout: '1h' } }, ['Keep-Alive: timeout=1']],
    ['after upstream.idleTimeout', { upstream: { idleTimeout: '50ms' } }, []],
  ])('to the service is retired %s', async (_, config, hint) => {
    const ends = [];
    const service = await scriptedService(
      (socket) => ends.push(once(socket, 'end')) && lines(OK, 'Content-Length: 0', ...hint),
    );
    expect((await send((await start(service, config)).address, { key: 'k' })).status).toBe(200);
    await ends[0];
  });

  test.for([
    ['IPv6', async () => `[::1]:${await freePort()}`, /^::1$/],
    ['a host name', async () => `localhost:${await freePort()}`, /^(::1|127\.0\.0\.1)$/],
    ['Unix sockets', async () => `unix:${join(scratchFolder(), 's')}`, /^127\.0\.0\.1$/],
  ])('works by %s at every hop', async ([kind, another, clientIp], { skip }) => {
    skip(kind === 'IPv6' && !HAS_IPV6, 'this machine has no ::1');
    const at = await another();
    const { seen } = await recordingService(at);
    const { address } = await start(at, { front: { listen: await another() }, back: { listen: await another() } });
    expect(statuses(await ask(address, head('GET /') + lines('GET / HTTP/1.0', 'X-Key: k')))).toEqual([200, 200]);
    expect(seen[0].fields).toMatchObject({
      host: ['example.test'],
      'x-forwarded-for': [expect.stringMatching(clientIp)],
    });
  });
});
