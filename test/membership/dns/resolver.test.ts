import { Resolver } from 'node:dns/promises';
import { TRUNCATED_RESPONSE } from 'dns-packet';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { addressesOf } from '../../../src/membership/dns/records.ts';
import { parseResolvConf, searchNames } from '../../../src/membership/dns/resolv-conf.ts';
import { completeAddresses, StubResolver } from '../../../src/membership/dns/resolver.ts';
import { until } from '../harness.ts';
import { address, alias, consul, loopbacks, mockDns, RCODE, zone } from './mock-server.ts';

const records = (count) => loopbacks(count).map((ip) => address('app.test', ip));
const one = zone(records(1));

function resolverOf(servers, options) {
  const resolver = new StubResolver({ timeout: 5000, signal: new AbortController().signal, ...options });
  resolver.setServers(servers.map(({ host, port }) => ({ host, port })));
  resolver.addresses = async (first = 'tcp', type = 'A') =>
    addressesOf(await resolver.lookUp({ name: 'app.test', type }, first));
  return resolver;
}

/** Stops the timeout clock. Gives a server's answer that says nothing, and makes that one query time out at once. */
function silence() {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => void vi.useRealTimers());
  return () => void vi.advanceTimersToNextTimer();
}

describe('whole answers', () => {
  test.each([
    { count: 6, tcp: true },
    { count: 1000, tcp: true },
    { count: 6, tcp: false },
    { count: 100, tcp: false },
  ])('Consul gives all of $count records, with tcp $tcp', async ({ count, tcp }) => {
    const server = await mockDns(consul(records(count)), { tcp });
    expect(await resolverOf([server]).addresses()).toEqual(loopbacks(count).sort());
  });

  test.each([
    ['marked', zone],
    ['not marked', consul],
  ])('a cut that is %s leads to TCP, and without TCP to a failure', async (_, kind) => {
    const server = await mockDns(kind(records(300)));
    expect(await resolverOf([server]).addresses('udp')).toHaveLength(300);
    expect(server.queries.map(({ transport }) => transport)).toEqual(['udp', 'tcp']);
    const udpOnly = await mockDns(kind(records(300)), { tcp: false });
    await expect(resolverOf([udpOnly]).addresses()).rejects.toThrow('too long an answer for UDP, and over TCP');
  });

  test('a truncated reply may end in the middle of a record', async () => {
    const cut = { flags: TRUNCATED_RESPONSE, answers: records(3), cutAt: 40 };
    const server = await mockDns((query) => (query.transport === 'udp' ? cut : one(query)));
    expect(await resolverOf([server]).addresses('udp')).toEqual(['127.0.0.1']);
  });

  test('a list that not even TCP can carry is a failure', async () => {
    const server = await mockDns(consul(records(2740)));
    await expect(resolverOf([server]).addresses()).rejects.toThrow('more than 64 KiB of records');
  });

  test("a seed's addresses are completed, unless they did not come from DNS", async () => {
    const server = await mockDns(consul(records(6)));
    const conf = parseResolvConf(`nameserver ${server.address}\nsearch test`);
    const complete = (given, signal = new AbortController().signal) => completeAddresses('app', given, conf, signal);
    expect((await complete(loopbacks(3))).sort()).toEqual(loopbacks(6));
    expect(await complete(['127.9.9.9'])).toEqual(['127.9.9.9']);
    server.answer = () => undefined;
    expect(await complete(loopbacks(3), AbortSignal.timeout(20))).toEqual(loopbacks(3));
  });
});

describe('servers', () => {
  test.each([
    ...['SERVFAIL', 'REFUSED', 'FORMERR', 'NOTIMP'].map((name) => [name, { flags: RCODE[name], questions: [] }]),
    ['a referral', { authorities: [{ name: 'test', type: 'NS', data: 'ns.test' }] }],
    ['a malformed reply', { answers: records(3), cutAt: 40 }],
  ])('the next is asked after %s', async (reason, reply) => {
    const [bad, good] = [await mockDns(() => reply, { tcp: !reply.cutAt }), await mockDns(one)];
    expect(await resolverOf([bad, good]).addresses()).toEqual(['127.0.0.1']);
    await expect(resolverOf([bad]).addresses()).rejects.toThrow(`A app.test: ${reason}`);
  });

  test('a silent one is passed over, and then asked last', async () => {
    const [silent, good] = [await mockDns(silence()), await mockDns(one)];
    const resolver = resolverOf([silent, good]);
    expect(await resolver.addresses('udp')).toEqual(['127.0.0.1']);
    expect(await resolver.addresses('udp')).toEqual(['127.0.0.1']);
    expect(silent.queries).toHaveLength(1);
  });

  test('"no such name" is an answer, and the next is not asked', async () => {
    const [first, second] = [await mockDns(zone([])), await mockDns(one)];
    expect(await resolverOf([first, second]).addresses()).toEqual([]);
    expect(second.queries).toEqual([]);
  });

  test.each(['FORMERR', 'NOTIMP', 'SERVFAIL', 'silence'])(
    'one that meets EDNS with %s is asked without',
    async (how) => {
      const refuse = how === 'silence' ? silence() : () => ({ flags: RCODE[how], additionals: [] });
      const server = await mockDns((query) => (query.edns ? refuse() : one(query)), { tcp: false });
      expect(await resolverOf([server]).addresses()).toEqual(['127.0.0.1']);
    },
  );

  test('one that has spoken EDNS is not asked without it after a failure', async () => {
    const server = await mockDns(consul(records(6)), { tcp: false });
    const resolver = resolverOf([server]);
    await resolver.addresses();
    server.answer = (query) => (query.edns ? { flags: RCODE.SERVFAIL, additionals: [] } : consul(records(6))(query));
    await expect(resolver.addresses()).rejects.toThrow('SERVFAIL');
  });

  test('one may have an IPv6 address', async (context) => {
    const server = await mockDns(one, { host: '::1' }).catch(() => context.skip('no IPv6 loopback'));
    for (const first of ['udp', 'tcp']) expect(await resolverOf([server]).addresses(first)).toEqual(['127.0.0.1']);
    expect(server.queries.map(({ transport }) => transport)).toEqual(['udp', 'tcp']);
  });

  test('a lookup ends when its signal aborts', async () => {
    const server = await mockDns(() => undefined);
    const closing = new AbortController();
    const lookup = resolverOf([server], { timeout: 600_000, signal: closing.signal }).addresses();
    await until(() => expect(server.queries).toHaveLength(1));
    closing.abort(new Error('closed'));
    await expect(lookup).rejects.toThrow('closed');
  });
});

describe('replies', () => {
  test('only that to the question counts, in any case of letters', async () => {
    const answers = [address('app.test', '127.9.9.9')];
    const server = await mockDns(({ id }) => [
      { answers, id: id ^ 1 },
      { answers, type: 'query' },
      { answers, questions: [] },
      { answers, questions: [{ name: 'other.test', type: 'A' }] },
      { answers, questions: [{ name: 'app.test', type: 'AAAA' }] },
      { answers, cutAt: 5 },
      {
        questions: [{ name: 'APP.test', type: 'A' }],
        answers: [address('other.test', '127.9.9.9'), address('App.Test', '127.0.0.1')],
      },
    ]);
    expect(await resolverOf([server]).addresses('udp')).toEqual(['127.0.0.1']);
  });

  test('CNAMEs are followed within a reply and across replies, and the least TTL counts', async () => {
    const chain = [address('c.test', '127.0.0.1', 60), alias('B.test', 'C.test', 7), alias('app.test', 'b.test', 60)];
    for (const answer of [() => ({ answers: chain }), zone(chain)]) {
      const found = await resolverOf([await mockDns(answer)]).lookUp({ name: 'app.test', type: 'A' }, 'tcp');
      expect([addressesOf(found), found.ttl]).toEqual([['127.0.0.1'], 7000]);
    }
  });

  test('a loop of CNAMEs is a failure', async () => {
    const loop = [alias('app.test', 'b.test'), alias('b.test', 'app.test')];
    for (const answer of [() => ({ answers: loop }), zone(loop)]) {
      await expect(resolverOf([await mockDns(answer)]).addresses()).rejects.toThrow('lead to no name');
    }
  });

  test('records under a rewritten name count', async () => {
    const server = await mockDns(() => ({ answers: [address('app.svc.test', '127.0.0.1')] }));
    expect(await resolverOf([server]).addresses()).toEqual(['127.0.0.1']);
  });

  test("IPv6 addresses are spelled as by Node's resolver, since they name members", async () => {
    const ips = [
      '2001:db8:0:0:1:0:0:0',
      '2001:db8:0:1:1:1:1:1',
      '2001:0:0:1:0:0:1:1',
      '::ffff:7f00:1',
      '::1',
      'fd00::',
    ];
    const server = await mockDns(zone(ips.map((ip) => address('app.test', ip))));
    const node = new Resolver();
    node.setServers([server.address]);
    expect(await resolverOf([server]).addresses('tcp', 'AAAA')).toEqual((await node.resolve6('app.test')).sort());
  });
});

describe('resolv.conf', () => {
  test.each([
    ['rooms', 'search a.test B.test.', ['rooms.a.test', 'rooms.b.test', 'rooms']],
    ['rooms.prod', 'search a.test', ['rooms.prod', 'rooms.prod.a.test']],
    ['rooms.prod', 'search a.test\r\noptions edns0\tndots:5 # five\r\n', ['rooms.prod.a.test', 'rooms.prod']],
    ['Rooms.', 'search a.test', ['rooms']],
    ['rooms', 'search a.test\noptions ndots:0', ['rooms', 'rooms.a.test']],
    ['rooms', 'search a.test\ndomain b.test\n; search c.test\n#search d.test', ['rooms.b.test', 'rooms']],
    ['rooms', 'search . a.test', ['rooms', 'rooms.a.test']],
    ['rooms', `search ${'x'.repeat(64)}.test a..test`, ['rooms']],
  ])('%s with %j is tried as %j', (name, text, names) => {
    expect(searchNames(name, parseResolvConf(text))).toEqual(names);
  });

  test("the environment overrides the file, and the host's domain stands in for a search list", () => {
    const env = { LOCALDOMAIN: 'b.test c.test', RES_OPTIONS: 'ndots:99' };
    expect(parseResolvConf('search a.test\noptions ndots:2', env)).toMatchObject({
      search: ['b.test', 'c.test'],
      ndots: 15,
    });
    expect(parseResolvConf('', {}, 'box.a.test').search).toEqual(['a.test']);
    expect(parseResolvConf('search b.test', {}, 'box.a.test').search).toEqual(['b.test']);
  });

  test('servers are read in order, and a line that makes no sense is skipped', () => {
    const text = 'nameserver 127.0.0.2\nnameserver\nnameserver dns.test\nnameserver fe80::1%lo\nnameserver [::1]:54';
    expect(parseResolvConf(text).servers).toEqual([
      { host: '127.0.0.2', port: 53 },
      { host: 'fe80::1%lo', port: 53 },
      { host: '::1', port: 54 },
    ]);
  });
});
