import { execFile } from 'node:child_process';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { promisify, stripVTControlCharacters } from 'node:util';
import { Agent, interceptors, MockAgent, ProxyAgent } from 'undici';
import { describe, expect, onTestFinished, test } from 'vitest';
import { createProbe } from '../../../src/http/probe.ts';
import { Forwarder, HttpTransport } from '../../../src/index.ts';
import { forwarderTo, listen, ok, rawServer, serve, TRANSPORTS, until } from './harness.ts';

function forwarderWith(options, address) {
  const transport = new HttpTransport(options);
  const member = { name: 'b', address, weight: 1, labels: {} };
  onTestFinished(() => options.dispatcher.close());
  const forwarder = new Forwarder({
    whoAmI: () => undefined,
    lookup: () => member,
    transport,
    retry: { schedule: [0] },
  });
  return Object.assign(forwarder, { close: () => transport.close() });
}

describe("the user's dispatcher", () => {
  test('may be a MockAgent, whose errors are retried', async () => {
    const dispatcher = new MockAgent();
    dispatcher.disableNetConnect();
    const member = dispatcher.get('https://member.test:8443');
    member.intercept({ path: '/a' }).replyWithError(new Error('down'));
    member.intercept({ path: '/a' }).reply(200, 'again');
    member
      .intercept({
        method: 'POST',
        path: '/rooms?x=1',
        body: 'hello',
        headers: { 'x-ringhop-forwarded': 'v=1', a: 'b' },
      })
      .reply(201, { made: true }, { headers: { 'set-cookie': ['a=1', 'b=2'] }, trailers: { 'x-sum': '7' } });
    const forwarder = forwarderWith({ dispatcher, tls: {} }, 'member.test:8443');

    expect(await forwarder.forward('k', { path: '/a' })).toMatchObject({ status: 200, attempts: 2 });
    const reply = await forwarder.forward('k', { path: '/rooms?x=1', body: 'hello', headers: { a: 'b' } });
    expect(reply).toMatchObject({ status: 201, headers: { 'set-cookie': ['a=1', 'b=2'] }, trailers: { 'x-sum': '7' } });
    expect(`${reply.body}`).toBe('{"made":true}');
    dispatcher.assertNoPendingInterceptors();
    await forwarder.close();
  });

  test('may be a ProxyAgent', async () => {
    const member = await serve('http1', ({ url }, response) => response.end(url));
    const tunnels = [];
    const tunnel = ({ url }, socket) => {
      tunnels.push(url);
      socket.write('HTTP/1.1 200 OK\r\n\r\n');
      socket.pipe(connect(member.port, '127.0.0.1').on('error', () => {})).pipe(socket);
    };
    const proxy = await listen(createServer().on('connect', tunnel));
    const forwarder = forwarderWith({ dispatcher: new ProxyAgent(`http://${proxy.address}`) }, member.address);
    expect(`${(await forwarder.forward('k', { path: '/through' })).body}`).toBe('/through');
    expect(tunnels).toEqual([member.address]);
  });

  test('may have interceptors', async () => {
    const member = await serve('http1', ({ url, headers }, response) =>
      url === '/old' ? response.writeHead(302, { location: '/new' }).end() : response.end(`${url} ${headers.token}`),
    );
    const withToken = (dispatch) => (options, handler) =>
      dispatch({ ...options, headers: { ...options.headers, token: 't' } }, handler);
    const dispatcher = new Agent().compose(interceptors.redirect({ maxRedirections: 1 }), withToken);
    expect(`${(await forwarderWith({ dispatcher }, member.address).forward('k', { path: '/old' })).body}`).toBe(
      '/new t',
    );
  });

  test('stays open when the transport has closed, which waits for its requests', async () => {
    const held = [];
    const member = await serve('http1', (_, response) => held.push(response));
    const dispatcher = new Agent();
    const forwarder = forwarderWith({ dispatcher }, member.address);
    const order = [];
    const reply = forwarder.forward('k', {}).then(() => order.push('reply'));
    const closed = forwarder.close().then(() => order.push('closed'));
    await until(() => held.length);
    expect(order).toEqual([]);
    held[0].end();
    await Promise.all([reply, closed]);
    expect(dispatcher.closed).toBe(false);
  });

  test('cannot send `OPTIONS *`', async () => {
    const { ask, faults } = forwarderTo((await serve('http1')).address, TRANSPORTS.dispatcher());
    await ask({ method: 'OPTIONS', target: '*' });
    expect(faults).toEqual(['unsendable']);
  });

  test('cannot reach a Unix socket, and says so', async () => {
    const { error } = await forwarderTo('unix:/a.sock', { dispatcher: new MockAgent() }).ask();
    expect(error.cause.message).toContain('a dispatcher needs a host and a port');
  });

  test.each([
    [{ dispatcher: {} }, 'must be an undici Dispatcher'],
    [{ dispatcher: { dispatch() {} }, tls: { ca: 'x' } }, 'give it the TLS settings'],
  ])('is refused in %j', (options, message) => expect(() => new HttpTransport(options)).toThrow(message));
});

describe("a node's own requests", () => {
  function watchUndici() {
    const paths = [];
    const note = ({ request }) => paths.push(request.path);
    subscribe('undici:request:create', note);
    onTestFinished(() => unsubscribe('undici:request:create', note));
    return paths;
  }

  test("go through undici, a client's do not, and both keep to one limit on connections", async () => {
    const paths = watchUndici();
    let [open, most] = [0, 0];
    const member = await serve('http1', (_, response) => {
      most = Math.max(most, ++open);
      setImmediate(() => open-- && response.end());
    });
    const { ask } = forwarderTo(member.address, { undici: true, connections: 1 });
    const kinds = [
      { target: '/message' },
      { target: '/client', traits: {} },
      { target: '/call', traits: { call: true } },
    ];
    expect(await Promise.all(kinds.map(ask))).toMatchObject(kinds.map(() => ({ status: 200 })));
    expect([paths, most]).toEqual([['/message', '/call'], 1]);
  });

  const ODD_ANSWERS = [
    'HTTP/1.1 200 OK\nContent-Length: 2\n\nok',
    'HTTP/1.1 200 OK\r\nContent-Length: 2\r\nContent-Length: 2\r\nA: b\r\n c\r\n\r\nok',
    `HTTP/1.1 100 Continue\r\n\r\n${ok()}`,
    `HTTP/1.0 103 Early Hints\r\nConnection: close\r\n\r\n${ok()}`,
  ];

  test.each(ODD_ANSWERS)('get the answer %j at the first try, also a byte at a time', async (answer) => {
    const paths = watchUndici();
    const server = await rawServer(async (socket, head) => {
      if (!head.includes('/slow')) return socket.write(answer);
      for (const byte of answer) await new Promise((done) => socket.setNoDelay().write(byte, () => setImmediate(done)));
    });
    const { ask } = forwarderTo(server.address, { undici: true });
    for (const target of ['/', '/slow', '/']) expect((await ask({ method: 'POST', target })).text).toBe('ok');
    expect([paths.length, server.sockets.length]).toEqual([3, 1]);
  });

  test('leave undici out for a member whose chunks it cannot read', async () => {
    const paths = watchUndici();
    const answer = 'HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2 \r\nok\r\n0\r\n\r\n';
    const { ask } = forwarderTo((await rawServer((socket) => socket.write(answer))).address, { undici: true });
    await ask();
    expect((await ask({ body: 'x' })).text).toBe('ok');
    expect(paths).toHaveLength(1);
  });

  test.each([
    ['another protocol', 'SSH-2.0\r\n'],
    ['a 101', 'HTTP/1.1 101 X\r\n\r\n'],
    ['endless 100s', 'HTTP/1.1 100 Continue\r\n\r\n'.repeat(300)],
  ])('take %s for an invalid reply', async (_, answer) => {
    const { ask } = forwarderTo((await rawServer((socket) => socket.write(answer))).address, { undici: true });
    expect((await ask({ body: 'x' })).error.code).toBe('invalid_reply');
  });

  test('do not wait behind the rest of a body that was answered early', async () => {
    const server = await rawServer((socket) => socket.pause().write(ok()));
    const { ask } = forwarderTo(server.address, { undici: true });
    expect((await ask({ body: Buffer.alloc(2 ** 25) })).text).toBe('ok');
    expect((await ask()).text).toBe('ok');
    expect(server.sockets).toHaveLength(2);
  });

  test("leave the application's `fetch` its own dispatcher", async () => {
    const { address } = await serve('http1', (_, response) => response.end());
    const program = `
      import { undici } from './dist/common/undici.js';
      console.log(undici().getGlobalDispatcher() instanceof undici().Agent);
      const reply = await fetch('http://${address}', { method: 'POST', body: 'x', headers: { 'content-length': '1' } });
      console.log(reply.status);
      process.exit();`;
    const { stdout } = await promisify(execFile)(process.execPath, ['--input-type=module', '-e', program]);
    expect(stripVTControlCharacters(stdout)).toBe('false\n200\n');
  });

  test.each([ok(), ...ODD_ANSWERS])('find a member healthy that answers %j', async (answer) => {
    const paths = watchUndici();
    const { address } = await rawServer((socket) => socket.write(answer));
    await createProbe({ type: 'http', path: '/health', timeout: 20_000 })(address);
    expect(paths).toEqual(['/health']);
  });

  test.each([304, 204])('end at the head of a %i that states a length', async (status) => {
    const server = await rawServer((socket) => socket.write(`HTTP/1.1 ${status} X\r\nContent-Length: 5\r\n\r\n`));
    const { ask } = forwarderTo(server.address, { undici: true });
    for (const _ of [1, 2]) expect(await ask()).toMatchObject({ status, text: '', trailers: [] });
  });
});

describe.each(['http1', 'undici'])('over %s, a reset', (name) => {
  const UNSIZED = 'HTTP/1.1 200 OK\r\n\r\npart';

  test('that follows a part of a body without a length is no end', async () => {
    const server = await rawServer((socket) => socket.write(UNSIZED));
    const { send, faults } = forwarderTo(server.address, TRANSPORTS[name]());
    await send({ sink: { onData: () => Boolean(setImmediate(() => server.sockets[0].resetAndDestroy())) } }).done;
    expect(faults).toEqual(['reset']);
  });

  test.each([
    [UNSIZED, ['reset']],
    ['HTTP/1.1 413 No\r\n\r\nwhy', []],
    ['HTTP/1.1 200 OK\r\nConnection: close\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nok\r\n0\r\n\r\n', []],
  ])('that arrives together with %j has the faults %j', async (answer, expected) => {
    const server = await rawServer((socket) => socket.write(answer) && socket.resetAndDestroy());
    const { ask, faults } = forwarderTo(server.address, TRANSPORTS[name]());
    await ask();
    expect(faults).toEqual(expected);
  });
});
