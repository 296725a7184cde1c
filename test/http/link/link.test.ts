import { connect, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { CLOSE_TIMEOUT } from '../../../src/http/downstream/client-socket.ts';
import { ForwardedProof } from '../../../src/http/forwarded.ts';
import { ACCEPT, DATA, formatFrameHeader, MOST_STREAMS, OPEN, RESET, WINDOW } from '../../../src/http/link/frames.ts';
import { formatLinkRequest } from '../../../src/http/link/handshake.ts';
import { freeAddress, SECRET, send, startNode, startService, until } from '../../support/nodes.ts';
import { dial, head, keepWriting, statuses, untilStalled } from '../wire.ts';

/** Two sidecars, with a relay between them that shows their sockets. `links()` are the open ones that carry a link. */
async function startPair({ front, back, ...config } = {}) {
  const held = [];
  const service = await startService((request, response) => {
    if (request.url === '/hold') held.push(response);
    else
      request.toArray().then(
        (chunks) => response.end(request.url + chunks.join('')),
        () => {},
      );
  });
  const listen = await freeAddress();
  const wires = [];
  const relay = createServer({ noDelay: true }, (near) => {
    const far = connect({ host: '127.0.0.1', port: Number(listen.split(':')[1]), noDelay: true });
    const wire = { near, far, text: '' };
    wires.push(wire);
    near.on('data', (chunk) => Object.assign(wire, { text: wire.text + chunk.toString('latin1') }));
    for (const [from, to] of [
      [near, far],
      [far, near],
    ])
      from.on('error', () => to.destroy()).pipe(to);
  });
  const address = await startService(relay);
  const shared = { secret: SECRET, membership: { static: [{ name: 'owner', address }] }, ...config };
  const owner = await startNode({ ...shared, listen, node: { name: 'owner', service, advertise: address }, ...back });
  const first = await startNode({ ...shared, node: { name: 'first', service: 'unix:/never/asked' }, ...front });
  const links = () => wires.filter(({ near, text }) => !near.destroyed && text.includes('upgrade: ringhop-link/1'));
  const ask = (options) => send(first.address, { key: 'k', ...options });
  const burst = async (count = 8) => {
    const replies = await Promise.all(Array.from({ length: count }, (_, i) => ask({ path: `/${i}`, body: `-${i}` })));
    expect(replies.map(({ text }) => text)).toEqual(replies.map((_, i) => `/${i}-${i}`));
  };
  /** Keeps several requests open, so that another one makes the node begin a link. */
  async function keepBusy() {
    const busy = Array.from({ length: 5 }, () => ask({ path: '/hold' }));
    await until(() => expect(held).toHaveLength(5));
    await burst();
    await burst();
    for (const response of held.splice(0)) response.end();
    await Promise.all(busy);
  }
  async function link() {
    await keepBusy();
    await until(() => burst().then(() => expect(links()[0]?.text).toContain('POST /7 ')));
    return links()[0];
  }
  return { first, owner, listen, held, wires, links, ask, burst, keepBusy, link };
}

describe('between two busy nodes', () => {
  test('requests share a few sockets, and the client sees nothing of it', async () => {
    const { link, links, burst, ask, wires } = await startPair();
    expect((await ask()).headers.upgrade).toBeUndefined();
    await link();
    const before = wires.map(({ text }) => text.length);
    await burst(20);
    expect(wires.filter(({ text }, i) => text.length !== before[i])).toEqual(links());
  });

  test('a slow request, and a response that is not read, hold up no other', async () => {
    const { first, link, held, burst, ask } = await startPair();
    const wire = await link();
    const slow = ask({ path: '/hold' });
    await until(() => expect(held).toHaveLength(1));
    const reader = dial(first.address, head('GET /hold'));
    reader.socket.pause();
    await until(() => expect(held).toHaveLength(2));
    expect(wire.text.match(/GET \/hold/g).length).toBeGreaterThanOrEqual(2);
    const written = keepWriting(held[1], 2 ** 26);
    await untilStalled(() => written.bytes);
    expect(written.bytes).toBeLessThan(2 ** 25);

    await burst();
    held[0].end('late');
    expect((await slow).text).toBe('late');
    reader.socket.removeAllListeners('data').resume();
    await until(() => expect(written.bytes).toBe(2 ** 26));
  });

  test('more requests than a link has streams are all served at once', async () => {
    const { link, held, ask } = await startPair();
    await link();
    const replies = Array.from({ length: 2 * MOST_STREAMS }, () => ask({ path: '/hold' }));
    await until(() => expect(held).toHaveLength(replies.length));
    for (const response of held) response.end('x');
    expect((await Promise.all(replies)).map(({ text }) => text).join('')).toHaveLength(replies.length);
  });

  test('a long upload takes a socket of its own', async () => {
    const { link, ask } = await startPair();
    const wire = await link();
    expect((await ask({ path: '/up', body: 'x'.repeat(200_000) })).text).toHaveLength(200_003);
    expect(wire.text).not.toContain('/up');
  });

  test('new requests do not queue behind a long response', async () => {
    const { first, link, held, ask } = await startPair();
    const wire = await link();
    const reader = dial(first.address, head('GET /hold'));
    await until(() => expect(held).toHaveLength(1));
    // From here on the network is slow: the start of the response has arrived, and no more does.
    wire.far.unpipe().once('data', (chunk) => wire.far.pause() && wire.near.write(chunk));
    wire.far.resume();
    held[0].writeHead(200, { 'content-length': 2 ** 20 }).write(Buffer.alloc(2 ** 20));
    vi.spyOn(performance, 'now').mockReturnValue(performance.now());
    onTestFinished(() => vi.restoreAllMocks());
    await reader.sees('\0');
    expect((await ask({ path: '/next' })).text).toBe('/next');
  });

  test('a client that leaves ends its own request alone', async () => {
    const { first, link, links, held, burst } = await startPair();
    const wire = await link();
    const client = dial(first.address, head('GET /hold'));
    await until(() => expect(held).toHaveLength(1));
    client.socket.resetAndDestroy();
    await until(() => expect(held[0].destroyed).toBe(true));
    await burst();
    expect(links()).toContain(wire);
  });

  test('when a link breaks, a GET is sent again, a POST may have run, and the service is told', async () => {
    const { link, held, ask, burst } = await startPair();
    const wire = await link();
    const [get, post] = [ask({ path: '/hold' }), ask({ path: '/hold', body: 'x' })];
    await until(() => expect(held).toHaveLength(2));
    wire.near.destroy();
    wire.far.destroy();
    expect((await post).json()).toMatchObject({ code: 'failed_after_send', mayHaveRun: true });
    await until(() => expect(held.map(({ destroyed }) => destroyed)).toEqual([true, true, false]));
    held[2].end('again');
    expect((await get).text).toBe('again');
    await burst();
  });

  test('a link closes when it has been idle', async () => {
    const { link, links } = await startPair({ upstream: { idleTimeout: '300ms' } });
    await link();
    await until(() => expect(links()).toEqual([]));
  });

  test('a node that drains finishes what is on a link, and then closes it', async () => {
    const { owner, link, links, held, ask } = await startPair();
    await link();
    const reply = ask({ path: '/hold' });
    await until(() => expect(held).toHaveLength(1));
    owner.drain();
    held[0].end('x'.repeat(2 * WINDOW));
    expect((await reply).text).toHaveLength(2 * WINDOW);
    await owner.drained;
    await until(() => expect(links()).toEqual([]));
  });

  test('a node that drains waits for a response that is still on its way over a link', async () => {
    const { owner, link, held, ask } = await startPair();
    const wire = await link();
    const reply = ask({ path: '/hold' });
    await until(() => expect(held).toHaveLength(1));
    wire.far.unpipe().pause();
    let drained = false;
    owner.drained.then(() => (drained = true));
    owner.drain();
    held[0].end('x'.repeat(WINDOW / 2));
    // The network stalls for longer than an ordinary connection gets to close.
    await sleep(CLOSE_TIMEOUT + 500);
    expect(drained).toBe(false);
    wire.far.pipe(wire.near);
    expect((await reply).text).toHaveLength(WINDOW / 2);
    await owner.drained;
  });

  test('a node that drains does not wait for a quiet link whose peer has frozen', async () => {
    const { owner, link, wires } = await startPair({ back: { drain: { timeout: '5m' } } });
    await link();
    for (const { far } of wires) far.unpipe().pause().allowHalfOpen = true;
    owner.drain();
    await owner.drained;
    expect(wires.some(({ far }) => !far.destroyed)).toBe(true);
  });

  test.each([
    ['without a secret', { secret: [] }],
    ['with upstream.multiplex off', { front: { upstream: { multiplex: false } } }],
  ])('there is none %s', async (_, config) => {
    const { keepBusy, wires } = await startPair(config);
    await keepBusy();
    expect(wires.map(({ text }) => text).join()).not.toContain('ringhop-link');
  });
});

describe('a node that is asked for a link', () => {
  const request = (secret) => formatLinkRequest('a', new ForwardedProof([secret]).sign('owner'));

  async function open(config) {
    const client = dial((await startPair(config)).listen, request(SECRET));
    await client.sees('\r\n\r\n');
    expect(statuses(client.text)).toEqual([101]);
    client.text = '';
    return client;
  }

  test('refuses a stranger', async () => {
    const text = await dial((await startPair()).listen, request('a guess at the secret of the nodes')).closed;
    expect(statuses(text)).toHaveLength(1);
    expect(statuses(text)[0]).toBeGreaterThanOrEqual(400);
  });

  test('speaks version 1 of the frames', async () => {
    const client = await open();
    const get = head('GET /v1');
    client.write(`\x01\0\0\x07\0\0\0\0\x03\0\0\x07\0\0\0${String.fromCharCode(get.length)}${get}`);
    await client.sees('/v1');
    expect(client.text.slice(0, 14)).toBe('\x02\0\0\x07\0\0\0\0\x03\0\0\x07\0\0');
    expect(client.text.slice(16)).toMatch(/^HTTP\/1.1 200 OK\r\n/);
  });

  test.each([
    ['a link may have', {}, MOST_STREAMS],
    ['limits.connections allows', { back: { limits: { connections: 9 } } }, undefined],
  ])('resets the streams beyond what %s', async (_, config, most) => {
    const client = await open(config);
    const ids = Array.from({ length: MOST_STREAMS + 1 }, (_, i) => i + 1);
    client.write(ids.map((id) => formatFrameHeader(OPEN, id, 0)).join(''));
    await client.sees(formatFrameHeader(RESET, MOST_STREAMS + 1, 0));
    const accepted = ids.filter((id) => client.text.includes(formatFrameHeader(ACCEPT, id, 0))).length;
    if (most === undefined) expect(accepted).toBeLessThan(9);
    else expect(accepted).toBe(most);
  });

  test.each([
    ['an unknown frame', formatFrameHeader(99, 1, 0)],
    ['a stream that is opened twice', formatFrameHeader(OPEN, 1, 0)],
    ['more data than its credit', formatFrameHeader(DATA, 1, WINDOW + 1)],
  ])('closes it on %s', async (_, frame) => {
    const client = await open({ back: { limits: { headTimeout: '5m' } } });
    client.write(formatFrameHeader(OPEN, 1, 0) + frame);
    expect(await client.closed).not.toContain('HTTP');
  });
});
