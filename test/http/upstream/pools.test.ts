import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { HttpTransport } from '../../../src/http/upstream/transport.ts';
import { scratchFolder } from '../../support/programs.ts';
import { forwarderTo, serve, TRANSPORTS, until } from './harness.ts';

describe.each(['http1', 'http2', 'undici'])('pools over %s', (kind) => {
  const { protocol = 'http1', undici } = TRANSPORTS[kind]();

  /** `/slow` is answered when the test says so. */
  async function setUp(options, where) {
    const slow = [];
    const handler = ({ url }, response) => (url === '/slow' ? slow.push(response) : response.end('ok'));
    const server = await serve(protocol, handler, where);
    const made = forwarderTo(server.address, { protocol, undici, ...options });
    async function beginSlow() {
      const reply = made.send({ target: '/slow' });
      await until(() => slow.length);
      return () => slow.pop().end('late') && reply.done;
    }
    return { server, beginSlow, ...made };
  }

  test.for([
    ['a host name', () => ({ port: 0, host: 'localhost' })],
    ['a Unix socket', () => ({ path: join(scratchFolder(), 'member.sock') })],
    ['IPv6', () => ({ port: 0, host: '::1' })],
  ])('a member is reached by %s', async ([, where], context) => {
    const made = await setUp({}, where()).catch((error) => error);
    if (made.code === 'EADDRNOTAVAIL') context.skip('this machine has no IPv6 loopback');
    expect((await made.ask()).text).toBe('ok');
  });

  test('many requests share the allowed connections', async () => {
    const { ask, server } = await setUp({ connections: 2 });
    const replies = await Promise.all(Array.from({ length: 40 }, () => ask()));
    expect(replies.filter(({ text }) => text === 'ok')).toHaveLength(40);
    expect(server.sockets.length).toBeLessThanOrEqual(2);
  });

  test('an idle connection is closed, and a busy one is not', async () => {
    const { ask, server, beginSlow } = await setUp({ idleTimeout: 20 });
    const finish = await beginSlow();
    const other = await setUp({ idleTimeout: 40 });
    await other.ask();
    await until(() => other.server.open() === 0);
    expect((await finish()).text).toBe('late');
    await until(() => server.open() === 0);
    expect((await ask()).text).toBe('ok');
  });

  test.each([
    ['retain', (transport) => transport.retain([])],
    ['configure', (transport) => transport.configure({ protocol, undici, secret: 'new', idleTimeout: 60_000 })],
  ])('%s lets requests finish, then closes their connection', async (_, change) => {
    const { ask, server, transport, beginSlow } = await setUp();
    const finish = await beginSlow();
    change(transport);
    expect((await ask()).text).toBe('ok');
    expect((await finish()).text).toBe('late');
    await until(() => server.sockets[0].destroyed);
    expect(server.open()).toBe(1);
  });

  test('connections outlive a retain that names them, and a configure that changes nothing or throws', async () => {
    const options = { protocol, undici, connectTimeout: 20_000, idleTimeout: 60_000 };
    const { ask, server, transport, member } = await setUp();
    await ask();
    transport.retain([member]);
    transport.configure(options);
    expect(() => transport.configure({ tls: { cert: 'junk', key: 'junk' } })).toThrow('cannot be used');
    await ask();
    expect(server.sockets).toHaveLength(1);
  });

  test('close serves what was accepted, even if it still waits for a connection, and refuses the rest', async () => {
    const { ask, send, server, transport, faults } = await setUp({ connections: 1 });
    const replies = [send(), send()];
    const closed = transport.close();
    await ask();
    await closed;
    expect(await Promise.all(replies.map(({ done }) => done))).toMatchObject([{ text: 'ok' }, { text: 'ok' }]);
    expect(faults).toEqual(['unsendable']);
    await until(() => server.open() === 0);
  });

  test('destroy fails what is under way', async () => {
    const { server, transport, beginSlow, faults } = await setUp();
    await beginSlow();
    transport.destroy();
    await transport.close();
    await until(() => server.open() === 0 && faults.length);
    expect(faults).toEqual(['reset']);
  });
});

test('an address that cannot be read is unreachable', async () => {
  expect((await forwarderTo('no port').ask()).error.code).toBe('unreachable');
});

test.each([
  [{ connectTimeout: 0 }, 'connectTimeout must be'],
  [{ idleTimeout: '4s' }, 'idleTimeout must be'],
  [{ protocol: 'h2' }, 'protocol must be'],
  [{ secret: '' }, 'secret must not be empty'],
])('the options %j are refused', (options, message) => {
  expect(() => new HttpTransport(options)).toThrow(message);
});
