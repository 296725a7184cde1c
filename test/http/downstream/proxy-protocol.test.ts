import { once } from 'node:events';
import { connect as connectHttp2 } from 'node:http2';
import { connect } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect as connectTls } from 'node:tls';
import { describe, expect, onTestFinished, test } from 'vitest';
import { parseAddress } from '../../../src/common/address.ts';
import { parseConfig } from '../../../src/config/parse.ts';
import { openssl, tlsIdentity } from '../../support/certificates.ts';
import { spawnNode, startNode, startService } from '../../support/nodes.ts';
import { scratchFolder } from '../../support/programs.ts';
import { TOPOLOGIES } from '../topologies.ts';
import { ask, bodyOf, CLOSE, dial, expectProblem, head } from '../wire.ts';

const ON = { proxyProtocol: true, trustedProxies: ['127.0.0.1'] };
const V1 = 'PROXY TCP4 192.0.2.7 198.51.100.1 5555 80\r\n';
const GET = head('GET /', CLOSE);

function v2(command, family, hex) {
  const rest = Buffer.from(hex, 'hex');
  return `\r\n\r\n\0\r\nQUIT\n${Buffer.from([command, family, rest.length >> 8, rest.length, ...rest]).toString('latin1')}`;
}
const V2_ADDRESSES = 'c0000207c633640115b30050';
const V2 = v2(0x21, 0x11, V2_ADDRESSES);

const startEcho = () => startService(({ headers }, response) => response.end(headers['x-forwarded-for']));
const membersOf = (address) => ({ static: [{ name: 'a', address }] });
const startGateway = async (config) => startNode({ membership: membersOf(await startEcho()), ...ON, ...config });

describe.each(TOPOLOGIES)('through %s', (_, start) => {
  test('the service is told the address in the header, or that of a client that sends none', async () => {
    const { address } = await start(await startEcho(), ON);
    const cases = [
      [V1, '192.0.2.7'],
      ['PROXY TCP6 2001:DB8:0::7 2001:db8::1 5555 80\r\n', '2001:db8::7'],
      ['PROXY TCP6 ::ffff:192.0.2.7 ::1 5555 80\r\n', '192.0.2.7'],
      ['PROXY UNKNOWN\r\n', '127.0.0.1'],
      [V2, '192.0.2.7'],
      [v2(0x21, 0x11, `${V2_ADDRESSES}ea012c${'00'.repeat(300)}`), '192.0.2.7'],
      [v2(0x21, 0x21, `20010db8${'0'.repeat(23)}7${'0'.repeat(32)}15b30050`), '2001:db8::7'],
      [v2(0x20, 0, ''), '127.0.0.1'],
      [v2(0x21, 0x31, '00'.repeat(216)), '127.0.0.1'],
      ['', '127.0.0.1'],
    ];
    const told = await Promise.all(cases.map(async ([header]) => bodyOf(await ask(address, header + GET))));
    expect(told).toEqual(cases.map(([, ip]) => ip));
  });
});

test.each([V1, V2])('%j may come a byte at a time, and holds for every request of its connection', async (header) => {
  const client = dial((await startGateway()).address);
  // The pause keeps the bytes in separate reads.
  for (const byte of header) await sleep(1, client.write(byte));
  client.write(head('GET /') + GET);
  expect((await client.closed).match(/192\.0\.2\.7/g)).toHaveLength(2);
});

test('`key: ip` spreads the clients of one balancer', async () => {
  const members = await Promise.all([...'abcd'].map(async (name) => ({ name, address: await startEcho() })));
  const { address } = await startNode({ membership: { static: members }, routes: [{ key: 'ip' }], ...ON });
  const ownerOf = async (text) => /x-ringhop-owner: (\w)/.exec(await ask(address, text))[1];
  const ips = Array.from({ length: 12 }, (_, i) => `192.0.2.${i}`);
  const owners = await Promise.all(ips.map((ip) => ownerOf(V1.replace('192.0.2.7', ip) + GET)));
  expect(new Set(owners).size).toBeGreaterThan(1);
  expect(await Promise.all(ips.map((ip) => ownerOf(head('GET /', CLOSE, `X-Forwarded-For: ${ip}`))))).toEqual(owners);
});

test("a balancer's client cannot name another address", async () => {
  const { address } = await startGateway();
  expect(bodyOf(await ask(address, V1 + head('GET /', CLOSE, 'X-Forwarded-For: 203.0.113.9')))).toBe('192.0.2.7');
  expectProblem(await ask(address, V1 + V1.replace('192.0.2.7', '203.0.113.9') + GET), 400, 'bad_request');
});

test.each([
  ['from an address that is not trusted', { trustedProxies: ['10.0.0.0/8'] }],
  ['while proxyProtocol is off', { proxyProtocol: false }],
])('a header %s is refused, with the reason', async (_, config) => {
  const { address } = await startGateway(config);
  for (const header of [V1, V2])
    expect(await ask(address, header + GET)).toMatch(/^HTTP\/1.1 400 [\s\S]*trustedProxies/);
});

test.each([
  'PROXY TCP4 192.0.2.7 198.51.100.1 5555\r\n',
  'PROXY TCP4 example.test 198.51.100.1 5555 80\r\n',
  'PROXY TCP4 192.0.2.7 198.51.100.1 99999 80\r\n',
  `PROXY UNKNOWN ${'x'.repeat(120)}\r\n`,
  V1.replace('\r', ''),
  v2(0x31, 0x11, V2_ADDRESSES),
  v2(0x21, 0x41, V2_ADDRESSES),
  v2(0x21, 0x11, 'c0000207'),
])('the header %j is refused', async (header) => {
  expect(await ask((await startGateway()).address, header + GET)).toMatch(
    /^HTTP\/1.1 400 [\s\S]*PROXY protocol header/,
  );
});

test('a header that never ends is closed after headTimeout', async () => {
  const { address } = await startGateway({ limits: { headTimeout: '50ms' } });
  expect(await ask(address, V2.slice(0, 20))).toBe('');
});

async function afterHeader(address, header) {
  const { kind, path, host, port } = parseAddress(address);
  const socket = connect(kind === 'unix' ? { path } : { host, port });
  onTestFinished(() => socket.destroy());
  await once(socket, 'connect');
  await new Promise((resolve) => socket.write(header, 'latin1', resolve));
  return socket;
}

async function askOverHttp2(socket) {
  const session = connectHttp2('http://a.test', { createConnection: () => socket });
  const text = (await session.request({ 'x-key': 'k' }).toArray()).join('');
  session.destroy();
  return text;
}

test('HTTP/2 in the clear may follow', async () => {
  expect(await askOverHttp2(await afterHeader((await startGateway()).address, V2))).toBe('192.0.2.7');
});

test.skipIf(!openssl).each(['TCP', 'a Unix socket'])(
  'TLS may follow over %s, and a client may send none',
  async (kind) => {
    const { pem, files } = tlsIdentity('node');
    const listen = kind === 'TCP' ? '127.0.0.1:0' : `unix:${join(scratchFolder(), 'node.sock')}`;
    const { address } = await startGateway({ listen, tls: files });
    const secure = async (header, protocol) => {
      const socket = await afterHeader(address, header);
      return connectTls({ socket, ca: pem, servername: 'member.test', ALPNProtocols: [protocol] });
    };
    const overHttp1 = async (socket) => bodyOf(socket.write(GET) && (await socket.toArray()).join(''));
    const told = [
      secure(V1, 'http/1.1').then(overHttp1),
      secure(V1.replace('.7', '.8'), 'h2').then(askOverHttp2),
      secure('', 'http/1.1').then(overHttp1),
    ];
    expect(await Promise.all(told)).toEqual(['192.0.2.7', '192.0.2.8', '127.0.0.1']);
  },
);

test('workers take it too', async () => {
  const { address } = await spawnNode({ membership: membersOf(await startEcho()), workers: 2, ...ON });
  for (const header of [V1, V2]) expect(bodyOf(await ask(address, header + GET))).toBe('192.0.2.7');
});

test('a reload turns it on', async () => {
  const node = await startGateway({ proxyProtocol: false });
  node.reconfigure(ON);
  expect(bodyOf(await ask(node.address, V1 + GET))).toBe('192.0.2.7');
});

test('a config that trusts nobody to send it is refused', () => {
  const config = {
    listen: '127.0.0.1:0',
    membership: membersOf('127.0.0.1:1'),
    routes: [{ key: 'ip' }],
    proxyProtocol: true,
  };
  expect(() => parseConfig(config, 'proxy')).toThrow(/proxyProtocol.*trustedProxies/);
});
