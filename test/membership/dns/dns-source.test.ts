import { describe, expect, test } from 'vitest';
import { parseConfig } from '../../../src/config/parse.ts';
import { DnsSource } from '../../../src/membership/dns/dns-source.ts';
import { parseResolvConf } from '../../../src/membership/dns/resolv-conf.ts';
import { FakeClock } from '../../support/fake-clock.ts';
import { findProgram } from '../../support/programs.ts';
import { member, startDns, started, until } from '../harness.ts';
import { address, alias, consul, loopbacks, mockDns, RCODE, service, zone } from './mock-server.ts';

const srv = (target, port = 80, priority = 0) => `--srv-host=_app._tcp.test,${target},${port},${priority},0`;
const host = (name, ...values) => `--host-record=${name},${values.join(',')}`;

async function open(options, text = '') {
  const clock = new FakeClock();
  const resolvConf = () => parseResolvConf(text);
  const { name = '_app._tcp.test', type, port, ...rest } = options ?? {};
  const parsed = parseConfig({ membership: { dns: { name, type, port } } }, 'library').membership.dns;
  const seen = await started(new DnsSource({ ...parsed, timeout: 5000, resolvConf, clock, ...rest }));
  seen.advance = async (ms) => {
    clock.advance(ms);
    await until(() => expect(clock.pending).toBe(1));
  };
  await seen.advance(0);
  return seen;
}

async function watch(records, options = {}) {
  const dns = await startDns();
  await dns.serve(records);
  return { dns, seen: await open({ servers: [dns.address], ...options }) };
}

describe.skipIf(!findProgram('dnsmasq'))('DnsSource', () => {
  test.each([
    ['A', ['127.0.0.1:80', '127.0.0.2:80']],
    ['AAAA', ['[::1]:80']],
    [undefined, ['127.0.0.1:80', '127.0.0.2:80', '[::1]:80']],
  ])('type %s names members by address, in any order of answers', async (type, names) => {
    const records = [host('app.test', '127.0.0.2', '::1'), host('app.test', '127.0.0.1')];
    const { dns, seen } = await watch(records, { name: 'app.test', type, port: 80 });
    expect(seen.names()).toEqual(names);
    await dns.serve(records.toReversed());
    await seen.advance(1000);
    expect(seen.order).toHaveLength(1);
  });

  test.each([
    { ttl: 0, after: 1000 },
    { ttl: 7, after: 7000 },
    { ttl: 600, after: 30_000 },
  ])('a TTL of $ttl s is refreshed after $after ms', async ({ ttl, after }) => {
    const { dns, seen } = await watch([host('app.test', '127.0.0.1', ttl)], { name: 'app.test', port: 80 });
    await dns.serve([host('app.test', '127.0.0.2', ttl)]);
    await seen.advance(after - 1);
    expect(seen.names()).toEqual(['127.0.0.1:80']);
    await seen.advance(1);
    expect(seen.names()).toEqual(['127.0.0.2:80']);
  });

  test('an SRV target keeps its name at a new address', async () => {
    const { dns, seen } = await watch([srv('a.test'), host('a.test', '127.0.0.1')]);
    await dns.serve([srv('a.test'), host('a.test', '::1')]);
    await seen.advance(1000);
    expect(seen.changes[1].updated).toMatchObject([{ name: 'a.test', address: '[::1]:80' }]);
  });

  test('a list too long for one UDP answer comes whole', async () => {
    const names = Array.from({ length: 120 }, (_, n) => `member-${n}.test`);
    const { seen } = await watch(names.flatMap((name, n) => [srv(name, 1000 + n), host(name, '127.0.0.1')]));
    expect(seen.names()).toEqual(names.toSorted());
  });

  test('300 addresses are asked for again only when their TTL runs out', async () => {
    const records = loopbacks(300).map((ip) => host('app.test', ip, 7));
    const { dns, seen } = await watch(records, { name: 'app.test', port: 80 });
    await dns.serve(records.slice(1));
    await seen.advance(6999);
    expect(seen.names()).toHaveLength(300);
    await seen.advance(1);
    expect(seen.names()).toHaveLength(299);
  });

  test('odd SRV records are left out, and the rest of the list still changes', async () => {
    const odd = [
      srv('a.test', 1),
      srv('twin.test', 1),
      srv('lost.test', 1),
      srv('b.test', 0),
      '--srv-host=_app._tcp.test',
    ];
    const hosts = ['a.test', 'twin.test', 'b.test'].map((name) => host(name, '127.0.0.1'));
    const { dns, seen } = await watch([...odd, ...hosts]);
    expect(seen.names()).toEqual(['a.test']);
    await dns.serve([srv('b.test', 2), srv('a.test', 3), ...odd.toReversed(), ...hosts]);
    await seen.advance(1000);
    expect(seen.changes[1]).toMatchObject({
      added: [member('a.test:3', 3), member('b.test', 2)],
      updated: [],
      removed: [],
    });
    expect(seen.problems).toEqual([
      'DNS _app._tcp.test: "twin.test" is left out, as "a.test" has the same address, 127.0.0.1:1 (and 1 more)',
    ]);
  });

  test('a target whose lookup fails keeps its address, and one that is gone is dropped', async () => {
    const targets = [srv('a.test', 1), srv('b.invalid', 2), srv('c.test', 3)];
    const [a, b, c] = ['a.test', 'b.invalid', 'c.test'].map((name) => host(name, '127.0.0.1'));
    const { dns, seen } = await watch([...targets, a, b, c]);
    await dns.serve([...targets, a]);
    await seen.advance(1000);
    expect(seen.source.members()).toMatchObject([member('a.test', 1), member('b.invalid', 2)]);
    expect(seen.problems).toEqual([`DNS _app._tcp.test: A b.invalid: REFUSED from ${dns.address} (and 1 more)`]);
  });

  test('the next priority stands in when the best is gone, but not when its lookup fails', async () => {
    const spare = [srv('spare.test', 2, 20), host('spare.test', '127.0.0.1')];
    const { dns, seen } = await watch([...spare, srv('a.test', 1, 10), host('a.test', '127.0.0.1')]);
    await dns.serve([...spare, srv('a.invalid', 1, 10)]);
    await seen.advance(1000);
    expect(seen.names()).toEqual(['a.test']);
    await dns.serve([...spare, srv('a.test', 1, 10)]);
    await seen.advance(1000);
    expect(seen.names()).toEqual(['spare.test']);
  });

  test('an empty answer and a dead server change nothing', async () => {
    const { dns, seen } = await watch([], { name: 'app.test', port: 80 });
    expect(seen.order).toEqual([{ event: 'problem', payload: 'DNS app.test: the answer is empty' }]);
    await dns.serve([host('app.test', '127.0.0.1')]);
    await seen.advance(1000);
    await dns.stop();
    await seen.advance(1000);
    expect(seen.problems.slice(1)).toEqual([null, expect.stringMatching('ECONNREFUSED')]);
    expect(seen.changes).toHaveLength(1);
  });
});

test.each([
  [{ name: 'app.test' }, 'needs a port'],
  [{ name: 'app.test:80', port: 80 }, 'is not a DNS name'],
  [{ name: '_app._tcp.test', type: 'SRV', servers: ['dns.test'] }, 'must be an IP address'],
])('%j is refused', (options, message) => {
  expect(() => new DnsSource(options)).toThrow(message);
});

test('six instances in Consul stay six', async () => {
  const server = await mockDns(consul(loopbacks(6).map((ip) => address('rooms.service.consul', ip))));
  const options = { name: 'rooms.service.consul', type: 'A', port: 8080, servers: [server.address] };
  const seen = await open(options, 'search svc.test\noptions ndots:5');
  await seen.advance(1000);
  expect(seen.changes.map(({ members }) => members.length)).toEqual([6]);
  expect(server.queries.map(({ name }) => name)).toEqual(['rooms.service.consul', 'rooms.service.consul']);
});

test.each([
  { ttl: 0, after: 1000 },
  { ttl: 2 ** 31, after: 1000 },
  { ttl: 3, after: 3000 },
  { ttl: 600, after: 5000 },
])('SRV records with a TTL of $ttl s are asked for again after $after ms', async ({ ttl, after }) => {
  const server = await mockDns(zone([service('_app._tcp.test', 'a.test', 1, ttl), address('a.test', '127.0.0.1', 60)]));
  const seen = await open({ servers: [server.address] });
  await seen.advance(after - 1);
  expect(server.queries.map(({ type }) => type)).toEqual(['SRV', 'A']);
  await seen.advance(1);
  expect(server.queries.map(({ type }) => type)).toEqual(['SRV', 'A', 'SRV']);
});

test('addresses that come with SRV records are not asked for, and a target that is no name is left out', async () => {
  const answers = ['A.test', 'b.test', 'c\nd.test'].map((target, n) => service('_app._tcp.test', target, n + 1));
  const additionals = [address('a.TEST', '127.0.0.1'), alias('b.test', 'a.test'), address('c\nd.test', '127.0.0.1')];
  const server = await mockDns(() => ({ answers, additionals }));
  const seen = await open({ servers: [server.address] });
  expect(seen.source.members()).toMatchObject([member('a.test', 1), member('b.test', 2)]);
  expect(seen.problems).toEqual(['DNS _app._tcp.test: the target "c\\nd.test" has no address']);
  expect(server.queries).toHaveLength(1);
});

describe('search domains', () => {
  const records = [address('rooms.b.test', '::1'), address('rooms.c.test', '127.0.0.3')];
  const failing = (failed) => (query) => (query.name === failed ? { flags: RCODE.SERVFAIL } : zone(records)(query));
  const search = (server, options) =>
    open({ name: 'rooms', port: 80, ...options }, `nameserver ${server.address}\nsearch a.test b.test c.test`);

  test('the first name with records of either family is used, past one that fails', async () => {
    const seen = await search(await mockDns(failing('rooms.a.test')));
    expect(seen.order).toMatchObject([{ payload: { members: [{ name: '[::1]:80' }] } }]);
  });

  test('a failure of the name in use does not lead on to the next', async () => {
    const targets = ['b', 'c'].map((domain) => service(`rooms.${domain}.test`, `${domain}.test`, 1));
    const hosts = [address('b.test', '127.0.0.1'), address('c.test', '127.0.0.1')];
    const answer = zone([...targets, ...hosts]);
    const server = await mockDns(answer);
    const seen = await search(server, { type: 'SRV' });
    server.answer = (query) => (query.name === 'rooms.b.test' ? { flags: RCODE.SERVFAIL } : answer(query));
    await seen.advance(1000);
    expect(seen.names()).toEqual(['b.test']);
    expect(seen.problems).toEqual([`DNS rooms: SRV rooms.b.test: SERVFAIL from ${server.address}`]);
  });

  test('they apply to servers of the config too, after the name as it is written', async () => {
    const server = await mockDns(zone(records));
    const seen = await search(server, { type: 'A', servers: [server.address] });
    expect(seen.names()).toEqual(['127.0.0.3:80']);
    expect(server.queries.map(({ name }) => name)).toEqual(['rooms', 'rooms.a.test', 'rooms.b.test', 'rooms.c.test']);
  });
});
