import { describe, expect, test } from 'vitest';
import { DnsSource } from '../../src/membership/dns.ts';
import { byPriority, srvMembers } from '../../src/membership/srv.ts';
import { FakeClock } from '../support/fake-clock.ts';
import { findProgram } from '../support/programs.ts';
import { member, startDns, started, until } from './harness.ts';

const srv = (target, port = 80, priority = 0) => `--srv-host=_app._tcp.test,${target},${port},${priority},0`;
const host = (name, ...values) => `--host-record=${name},${values.join(',')}`;

async function watch(records, options = {}) {
  const dns = await startDns();
  await dns.serve(records);
  const clock = new FakeClock();
  const seen = await started(new DnsSource({ name: '_app._tcp.test', servers: [dns.address], clock, ...options }));
  seen.pass = async (ms) => {
    clock.advance(ms);
    await until(() => expect(clock.pending).toBe(1));
  };
  await seen.pass(0);
  return { dns, seen };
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
    await seen.pass(1000);
    expect(seen.order).toHaveLength(1);
  });

  test.each([
    { ttl: 0, after: 1000 },
    { ttl: 7, after: 7000 },
    { ttl: 600, after: 30_000 },
  ])('a TTL of $ttl s is refreshed after $after ms', async ({ ttl, after }) => {
    const { dns, seen } = await watch([host('app.test', '127.0.0.1', ttl)], { name: 'app.test', port: 80 });
    await dns.serve([host('app.test', '127.0.0.2', ttl)]);
    await seen.pass(after - 1);
    expect(seen.names()).toEqual(['127.0.0.1:80']);
    await seen.pass(1);
    expect(seen.names()).toEqual(['127.0.0.2:80']);
  });

  test('an SRV target keeps its name at a new address', async () => {
    const { dns, seen } = await watch([srv('a.test'), host('a.test', '127.0.0.1')]);
    await dns.serve([srv('a.test'), host('a.test', '::1')]);
    await seen.pass(1000);
    expect(seen.changes[1].updated).toMatchObject([{ name: 'a.test', address: '[::1]:80' }]);
  });

  test('a list too long for one UDP answer comes whole', async () => {
    const names = Array.from({ length: 120 }, (_, n) => `member-${n}.test`);
    const { seen } = await watch(names.flatMap((name, n) => [srv(name, 1000 + n), host(name, '127.0.0.1')]));
    expect(seen.names()).toEqual(names.toSorted());
  });

  test('a target whose lookup fails keeps its address, and one that is gone is dropped', async () => {
    const targets = [srv('a.test', 1), srv('b.invalid', 2), srv('c.test', 3)];
    const [a, b, c] = ['a.test', 'b.invalid', 'c.test'].map((name) => host(name, '127.0.0.1'));
    const { dns, seen } = await watch([...targets, a, b, c]);
    await dns.serve([...targets, a]);
    await seen.pass(1000);
    expect(seen.source.members()).toMatchObject([member('a.test', 1), member('b.invalid', 2)]);
    expect(seen.problems).toEqual(['DNS _app._tcp.test: queryA EREFUSED b.invalid (and 1 more)']);
  });

  test('the next priority stands in when the best is gone, but not when its lookup fails', async () => {
    const spare = [srv('spare.test', 2, 20), host('spare.test', '127.0.0.1')];
    const { dns, seen } = await watch([...spare, srv('a.test', 1, 10), host('a.test', '127.0.0.1')]);
    await dns.serve([...spare, srv('a.invalid', 1, 10)]);
    await seen.pass(1000);
    expect(seen.names()).toEqual(['a.test']);
    await dns.serve([...spare, srv('a.test', 1, 10)]);
    await seen.pass(1000);
    expect(seen.names()).toEqual(['spare.test']);
  });

  test('an empty answer and a dead server change nothing', async () => {
    const { dns, seen } = await watch([], { name: 'app.test', port: 80 });
    expect(seen.order).toEqual([{ event: 'problem', payload: 'DNS app.test: the answer is empty' }]);
    await dns.serve([host('app.test', '127.0.0.1')]);
    await seen.pass(1000);
    await dns.stop();
    await seen.pass(1000);
    expect(seen.problems.slice(1)).toEqual([null, expect.stringMatching(/ECONNREFUSED|ETIMEOUT/)]);
    expect(seen.changes).toHaveLength(1);
  });
});

test.each([
  [{ name: 'app.test' }, 'needs a port'],
  [{ name: 'app.test:80', port: 80 }, 'is not a DNS name'],
  [{ name: '_app._tcp.test', servers: ['dns.test'] }, 'must be an IP address'],
])('%j is refused', (options, message) => {
  expect(() => new DnsSource(options)).toThrow(message);
});

test.each([
  { given: [0, 0], weights: [1, 1] },
  { given: [33, 33, 33], weights: [1, 1, 1] },
  { given: [20, 10], weights: [2, 1] },
  { given: [10, 10, 5, 0, 65_535], weights: [1, 1, 0.5, 0.01, 100] },
])('SRV weights $given become $weights', ({ given, weights }) => {
  const targets = given.map((weight, n) => ({ name: `m${n}`, host: '127.0.0.1', port: n + 1, priority: 0, weight }));
  expect(srvMembers(targets).map(({ weight }) => weight)).toEqual(weights);
});

test('a target with several ports is named with each, whatever its case', () => {
  const records = [
    ['A.test.', 1],
    ['a.test', 1],
    ['a.test', 2],
    ['.', 3],
  ];
  const [group] = byPriority(records.map(([name, port]) => ({ name, port, priority: 0, weight: 0 })));
  const members = srvMembers(group.map((record) => ({ ...record, host: '127.0.0.1' })));
  expect(members).toEqual([member('a.test:1', 1), member('a.test:2', 2)]);
});
