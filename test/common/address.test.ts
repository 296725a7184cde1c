import { expect, test } from 'vitest';
import { canonicalIp } from '../../src/common/address.ts';
import { ForwardedProof } from '../../src/http/forwarded.ts';
import { ownerAmong, startMembers, startSidecars } from '../support/cluster.ts';
import { SECRET, send, startNode } from '../support/nodes.ts';

const SPELLINGS = {
  '198.51.100.7': [
    '198.51.100.7:40001',
    '"198.51.100.7:80"',
    '[198.51.100.7]:80',
    '::FFFF:198.51.100.7',
    '::ffff:198.51.100.7:40001',
    '[::ffff:c633:6407]:443',
    '0:0:0:0:0:ffff:c633:6407',
  ],
  '2001:db8::1': [
    '2001:DB8::1',
    '[2001:db8::1]',
    '"[2001:db8::1]:4711"',
    '2001:0db8:0000:0000:0000:0000:0000:0001',
    '2001:db8:0:0:0:0:0:1:443',
    '2001:db8::1:40001',
  ],
  'fe80::1': ['fe80::1%eth0', '[fe80::1%25en_0]:80'],
  '2001:db8::1:0:0:1': ['2001:db8:0:0:1::1'],
};
const NAMES = ['a', 'b', 'c', 'd', 'e'];
const ownerOf = ownerAmong(NAMES);
const from = (address, chain, headers = {}) => send(address, { headers: { 'x-forwarded-for': chain, ...headers } });

test.each([...Object.keys(SPELLINGS), '::1', '2001:db8::1:443', '2001:db8:0:1:1:1:1:1', 'unknown', 'a.test:80', '[x'])(
  '%s stays as it is',
  (text) => expect(canonicalIp(text)).toBe(text),
);

test('every spelling of an address has one owner and one rate limit, and reaches the service as it came', async () => {
  const membership = { static: await startMembers(NAMES) };
  for (const [ip, spellings] of Object.entries(SPELLINGS)) {
    const routes = [{ key: 'ip', rateLimit: { rate: 0.001, burst: spellings.length, by: 'ip' } }];
    const { address } = await startNode({ membership, routes, trustedProxies: ['127.0.0.1'] });
    for (const spelling of spellings) {
      const { name, headers } = (await from(address, spelling)).json();
      expect([name, headers['x-forwarded-for']]).toEqual([ownerOf(ip), `${spelling}, 127.0.0.1`]);
    }
    expect((await from(address, ip)).status).toBe(429);
  }
});

test('a proxy is trusted however it is spelled, and an empty entry is nobody', async () => {
  const { address } = await startNode({
    membership: { static: await startMembers(NAMES) },
    routes: [{ key: 'ip', rateLimit: { rate: 0.001 } }],
    trustedProxies: ['127.0.0.1', ...Object.keys(SPELLINGS)],
  });
  const proxies = Object.values(SPELLINGS).flat().join(',');
  expect((await from(address, `192.0.2.66, 203.0.113.9:1,${proxies}, ,`)).owner).toBe(ownerOf('203.0.113.9'));
  expect((await from(address, '203.0.113.9')).status).toBe(429);
  expect((await from(address, '')).owner).toBe(ownerOf('127.0.0.1'));
});

test('sidecars agree on an address, also with a peer that takes it as written', async () => {
  const { nodes } = await startSidecars(NAMES, { routes: [{ key: 'ip' }], trustedProxies: ['127.0.0.1'] });
  for (const [port, node] of Object.values(nodes).entries()) {
    const { name, headers } = (await from(node.address, `x, 198.51.100.7:4000${port}`)).json();
    expect([name, headers['x-forwarded-for']]).toEqual([ownerOf('198.51.100.7'), 'x, 198.51.100.7, 127.0.0.1']);
  }
  const written = NAMES.map((_, n) => `198.51.100.7:${n}`).find((text) => ownerOf(text) !== ownerOf('198.51.100.7'));
  const owner = ownerOf(written);
  const claiming = (proof) => from(nodes[owner].address, written, { 'x-ringhop-forwarded': proof });
  expect((await claiming(new ForwardedProof([SECRET]).sign(owner))).owner).toBe(owner);
  expect((await claiming('v=1')).status).toBe(421);
});
