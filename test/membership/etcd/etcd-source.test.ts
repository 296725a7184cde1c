import { createServer } from 'node:http';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { systemClock } from '../../../src/common/clock.ts';
import { SetupError } from '../../../src/common/errors.ts';
import { EtcdSource } from '../../../src/membership/etcd/etcd-source.ts';
import { extendLease } from '../../../src/membership/etcd/registrar.ts';
import { versionWarning } from '../../../src/membership/etcd/version-warning.ts';
import { startEtcd } from '../../support/etcd.mjs';
import { FakeClock } from '../../support/fake-clock.ts';
import { findProgram, freePort } from '../../support/programs.ts';
import { listening, member, relayTo, started, until } from '../harness.ts';

const [a, b] = [member('a', 8001), member('b', 8002)];
const record = (self) => JSON.stringify({ version: 1, ...self });

test('a lease is counted from before it was asked for, by the TTL that etcd granted', async () => {
  const clock = new FakeClock();
  clock.advance(100);
  const call = async () => {
    clock.advance(700);
    return { ID: '9', TTL: '2' };
  };
  const lease = await extendLease({ client: { call }, clock, ttl: 5000 }, undefined, new AbortController().signal);
  expect(lease.validUntil).toBe(100 + 1800);
});

test('credentials in an endpoint are refused without being repeated', () => {
  expect(() => new EtcdSource({ endpoints: ['http://root:hunter2@127.0.0.1:1'], prefix: '/', ttl: 5000 })).toThrow(
    /^(?!.*hunter2).*credentials/,
  );
});

test.each([
  [true, ['3.3.27', '3.4.9', '3.4.37', '3.5.22', '3.6.0-rc.1', '3.6.4']],
  [false, ['3.4.38', '3.5.23', '3.5.100', '3.6.5', '3.7.0', '4.0.0', 'undefined']],
])('a warning is %s for etcd %j', (warns, versions) => {
  for (const version of versions)
    expect(versionWarning([{ endpoint: 'e', version }]) !== undefined, version).toBe(warns);
});

describe.skipIf(!findProgram('etcd'))('EtcdSource', () => {
  let etcd = null;
  let clusters = 0;
  beforeAll(async () => {
    etcd = await startEtcd();
  });
  afterAll(() => etcd?.stop());

  function cluster() {
    const prefix = `/cluster-${clusters++}/`;
    const open = (options) => started(new EtcdSource({ endpoints: [etcd.url], prefix, ttl: 2000, ...options }));
    const join = async (self, options) => {
      const node = await open(options);
      await node.source.registration.announce(self, 'alive');
      return node;
    };
    return { prefix, open, join };
  }

  test('the records are as documented, and leaving keeps the lease until the close', async () => {
    const { prefix, join } = cluster();
    const node = await join({ ...a, weight: 2, labels: { role: 'history' } }, { roster: true });
    const fields = '"version":1,"name":"a","address":"127.0.0.1:8001","weight":2,"labels":{"role":"history"}';
    const { value, lease } = await etcd.get(`${prefix}members/a`);
    expect(value).toBe(`{${fields},"status":"alive"}`);
    expect(await etcd.get(`${prefix}roster/a`)).toEqual({ value: `{${fields}}`, lease: undefined });

    await node.source.registration.leave();
    const renewals = node.leases.length;
    await until(() => expect(node.leases.length).toBeGreaterThan(renewals));
    expect(await etcd.get(`${prefix}members/a`)).toEqual({ value: `{${fields},"status":"leave"}`, lease });
    expect(await etcd.get(`${prefix}roster/a`)).toBeUndefined();
    await node.source.close();
    expect(await etcd.get(`${prefix}members/a`)).toBeUndefined();
  });

  test('one warning names the endpoints that may renew a revoked lease', async () => {
    const at = (etcdserver) => listening(createServer((_, response) => response.end(JSON.stringify({ etcdserver }))));
    const [old, fixed] = [await at('3.5.22'), await at('3.5.23')];
    const node = await cluster().open({ endpoints: [etcd.url, old, fixed, `127.0.0.1:${await freePort()}`] });
    await until(() => expect(node.warnings).toEqual([expect.stringContaining(`3.5.22 at ${old}`)]));
    expect(node.warnings[0]).not.toMatch(fixed);
    expect(node.problems).toEqual([]);
  });

  test('every node sees each change at the same revision', async () => {
    const { open, join } = cluster();
    const [first, second] = [await open(), await open()];
    await Promise.all([join(a), join(b)]);
    await Promise.all([first.waitForNames(['a', 'b']), second.waitForNames(['a', 'b'])]);
    expect(first.changes.map(({ members }) => members.length)).toEqual([0, 1, 2]);
    expect(second.changes).toEqual(first.changes);
  });

  test('a lost lease is replaced, and is announced only after the change that shows the new record', async () => {
    const { prefix, join } = cluster();
    const node = await join(a);
    expect(node.order.map(({ event }) => event).slice(0, 3)).toEqual(['change', 'change', 'lease']);
    await etcd.call('lease/revoke', { ID: (await etcd.get(`${prefix}members/a`)).lease });
    await until(() => expect(node.changes).toHaveLength(4));
    const gone = node.order.findIndex(({ payload }) => payload?.removed?.length === 1);
    const since = () => node.order.slice(gone + 1).filter(({ event }) => event !== 'problem');
    // The watch may show the record before etcd has answered the write.
    await until(() => expect(since().length).toBeGreaterThan(1));
    expect(since().slice(0, 2)).toMatchObject([{ event: 'change', payload: { added: [a] } }, { event: 'lease' }]);
  });

  test('a record that is deleted under a running node comes back', async () => {
    const { prefix, join } = cluster();
    const node = await join(a);
    await etcd.delete(`${prefix}members/a`);
    await until(() => expect(node.changes.map(({ members }) => members.length)).toEqual([0, 1, 0, 1]));
  });

  test('a node that is cut off may serve only until before peers drop it, and is faulty on the roster', async () => {
    const { prefix, open, join } = cluster();
    const relay = await relayTo(etcd.port);
    const peer = await open();
    const node = await join(a, { endpoints: [relay.address], ttl: 1000, roster: true });
    await peer.waitForNames(['a']);
    const dropped = peer.source.next('change');
    relay.silent = true;
    expect((await dropped).updated).toEqual([{ ...a, status: 'faulty' }]);
    expect(node.leases.at(-1).validUntil).toBeLessThan(systemClock.now());
    await node.waitForProblem(/no answer within/);

    const told = node.order.length;
    relay.silent = false;
    await until(() => expect(node.leases.at(-1).validUntil).toBeGreaterThan(systemClock.now()));
    expect(node.order.slice(told).find(({ event }) => event !== 'problem').event).toBe('change');

    await node.source.close();
    await until(() => expect(peer.source.members()).toEqual([{ ...a, status: 'faulty' }]));
    await etcd.delete(`${prefix}roster/a`);
    await peer.waitForNames([]);
  });

  test('a name is free once its old lease lapses, and is never taken from a live node', async () => {
    const { prefix, join } = cluster();
    const key = `${prefix}members/a`;
    const { ID } = await etcd.call('lease/grant', { TTL: 1 });
    await etcd.call('kv/put', { key: btoa(key), value: btoa(record(member('a', 7000))), lease: ID });
    const node = await join(a);
    expect(node.changes.map(({ members }) => members[0]?.address).slice(-2)).toEqual([undefined, a.address]);

    const held = await etcd.get(key);
    const fastClock = { ...systemClock, now: () => systemClock.now() * 10 };
    const refusal = await join(member('a', 7001), { clock: fastClock }).catch((error) => error);
    expect(refusal).toBeInstanceOf(SetupError);
    expect(refusal.message).toMatch('the name "a" is taken in etcd by a node that still renews its lease');
    expect(await etcd.get(key)).toEqual(held);

    await etcd.put(`${prefix}members/b`, record(b));
    await expect(join(b)).rejects.toThrow('a record without a lease');
  });

  test('nonsense records are skipped and named', async () => {
    const { prefix, open } = cluster();
    await etcd.put(`${prefix}members/b`, record({ ...b, later: 'field' }));
    await etcd.put(`${prefix}other/members/c`, record(member('c', 8003)));
    const peer = await open({ prefix: prefix.slice(0, -1) });
    for (const [key, value, reason] of [
      ['members/a', 'null', 'does not have "version": 1'],
      ['members/a', record({ ...a, version: 2 }), 'does not have "version": 1'],
      ['members/a', record({ ...a, weight: -1 }), 'the weight must be'],
      ['members/a', record({ ...a, status: 'asleep' }), 'its status is none of'],
      ['members/a', record({ ...a, address: b.address }), 'have the same address'],
      ['members/z', record(a), 'unlike its key'],
      ['a', record(a), 'records belong under'],
    ]) {
      await etcd.put(prefix + key, value);
      await peer.waitForProblem(reason);
      await etcd.delete(prefix + key);
      await peer.waitForRecovery();
    }
    expect(peer.changes).toMatchObject([{ members: [b] }]);
  });

  test('a stalled watch is noticed, even when what it missed was compacted', async () => {
    const { prefix, open } = cluster();
    const relay = await relayTo(etcd.port);
    await etcd.put(`${prefix}members/a`, record(a));
    const peer = await open({ endpoints: [relay.address], ttl: 1000 });
    await etcd.put(`${prefix}members/b`, record(b));
    await peer.waitForNames(['a', 'b']);
    relay.muteWatches();
    const { header } = await etcd.put(`${prefix}members/b`, record({ ...b, weight: 2 }));
    await etcd.call('kv/compaction', { revision: header.revision });
    await until(() => expect(peer.source.members()[1].weight).toBe(2));
    await peer.waitForRecovery();
    relay.muteWatches();
    await etcd.delete(`${prefix}members/a`);
    await peer.waitForNames(['b']);
    expect(peer.problems).toContain(`the etcd watch at ${relay.address} stalled`);
  });

  test('endpoints that are closed, not etcd or silent are passed over, and the lease is kept', async () => {
    const { prefix, join } = cluster();
    const [first, second] = [await relayTo(etcd.port), await relayTo(etcd.port)];
    const other = await listening(createServer((_, response) => response.end('<html>')));
    const node = await join(a, { endpoints: [`127.0.0.1:${await freePort()}`, other, first.address, second.address] });
    const held = await etcd.get(`${prefix}members/a`);
    first.silent = true;
    await until(() => expect(second.sent).toMatch('/v3/lease/keepalive'));
    await etcd.put(`${prefix}members/b`, record(b));
    await node.waitForNames(['a', 'b']);
    expect(await etcd.get(`${prefix}members/a`)).toEqual(held);
  });
});
