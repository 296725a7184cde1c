import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { EtcdSource } from '../../../src/membership/etcd/etcd-source.ts';
import { knowsTooFew, removalDelay } from '../../../src/membership/etcd/registered-rules.ts';
import { MemoryNetworks } from '../../outage/memory-network.ts';
import { startEtcd } from '../../support/etcd.mjs';
import { findProgram } from '../../support/programs.ts';
import { member, relayTo, started, until } from '../harness.ts';

const [a, b] = [member('a', 8001), member('b', 8002)];
const stale = (self, more) =>
  JSON.stringify({ version: 1, ...self, id: 'old', ttl: 1000, maxOutage: 3_600_000, lease: '1', knows: 0, ...more });

test('a cluster that grows to 200 members writes little, and most peers can remove any member, a few at a time', () => {
  const listing = { registered: new Map() };
  let writes = 0;
  for (let created = 1; created <= 200; created++) {
    listing.registered.set(created, {
      created,
      modified: created,
      knows: 0,
      lease: '1',
      leased: true,
      member: { status: 'alive' },
    });
    for (const entry of listing.registered.values()) {
      if (!knowsTooFew(listing, entry)) continue;
      entry.knows = entry.modified = created;
      writes++;
    }
  }
  const entries = [...listing.registered.values()];
  expect(writes).toBeLessThan(1.5 * 200);
  expect(Math.min(...entries.map(({ created, knows }) => Math.max(created, knows)))).toBeGreaterThan(100);
  expect([0, 1, 2, 3, 4, 199].map((rank) => removalDelay(listing, entries[rank]))).toEqual([
    0, 200, 400, 400, 600, 1600,
  ]);
});

describe.skipIf(!findProgram('etcd'))('a member with a network', () => {
  let etcd = null;
  let clusters = 0;
  beforeAll(async () => {
    etcd = await startEtcd();
  });
  afterAll(() => etcd?.stop());

  function cluster() {
    const prefix = `/cluster-${clusters++}/`;
    const networks = new MemoryNetworks();
    const open = async ({ name }, options) => {
      const settings = { endpoints: [etcd.url], prefix, ttl: 1000, maxOutage: 60_000, ...options };
      const node = await started(new EtcdSource({ ...settings, network: networks.of(name) }));
      return Object.assign(node, { statuses: () => node.source.members().map(({ status }) => status) });
    };
    const join = async (self, options) => {
      const node = await open(self, options);
      await node.source.registration.announce(self, 'alive');
      return node;
    };
    return { prefix, open, join };
  }

  test('has a registered record as documented, which goes together with its live record', async () => {
    const { prefix, open, join } = cluster();
    const [node, peer] = [await join(a, { ttl: 5000 }), await open(b)];
    const { lease } = await etcd.get(`${prefix}members/a`);
    const held = await etcd.get(`${prefix}registered/a`);
    const fields = { id: 'a', ttl: 5000, maxOutage: 60_000, lease, knows: expect.any(Number) };
    expect([JSON.parse(held.value), held.lease]).toEqual([{ version: 1, ...a, status: 'alive', ...fields }, undefined]);

    await etcd.delete(`${prefix}registered/a`);
    await until(async () => expect(JSON.parse((await etcd.get(`${prefix}registered/a`)).value).lease).toBe(lease));
    await node.source.close();
    await peer.waitForNames([]);
    expect(peer.changes.map(({ members }) => members[0]?.status)).toEqual(['alive', undefined]);
    expect(await etcd.get(`${prefix}registered/a`)).toBeUndefined();
  });

  test('stays listed while it is cut off alone, until its service fails, and is then faulty on the roster', async () => {
    const { join } = cluster();
    const relay = await relayTo(etcd.port);
    const peer = await join(b, { ttl: 5000 });
    const node = await join(a, { endpoints: [relay.address], roster: true, ttl: 2000 });
    relay.silent = true;
    await until(() => expect(peer.statuses()).toEqual(['suspect', 'alive']));
    expect(peer.source.isPlain(peer.source.members()[0])).toBe(false);
    expect(node.source.outage.mode).toBe('serving');

    const told = node.source.registration.announce(a, 'unhealthy');
    await until(() => expect(peer.statuses()).toEqual(['faulty', 'alive']));
    expect(node.source.outage.mode).toBe('stopped');
    relay.silent = false;
    await told;
    expect(node.statuses()).toEqual(['unhealthy', 'alive']);
  });

  test('waits for silent members without a lease, and says how to give up on them', async () => {
    const { prefix, open } = cluster();
    await etcd.put(`${prefix}registered/a`, stale(a));
    const node = await open(b);
    const entered = node.source.registration.announce(b, 'alive');
    await node.waitForProblem(
      /^waiting until \d{4}-\S+Z at the latest for "a" at 127.0.0.1:8001, .* delete \S+\/registered\/a$/,
    );
    expect(node.statuses()).toEqual(['suspect']);
    await etcd.delete(`${prefix}registered/a`);
    await entered;
    await node.waitForRecovery();
    expect(node.names()).toEqual(['b']);
  });

  test('tells of a silent peer that knows none of the members who have etcd', async () => {
    const { prefix, join } = cluster();
    const { ID: lease } = await etcd.call('lease/grant', { TTL: 60 });
    await etcd.put(`${prefix}registered/a`, stale(a, { lease, knows: 1e9 }));
    await etcd.call('kv/put', { key: btoa(`${prefix}members/a`), value: btoa(stale(a)), lease });
    const node = await join(b);
    await etcd.call('lease/revoke', { ID: lease });
    await node.waitForProblem(`delete ${prefix}registered/a`);
    expect(node.statuses()).toEqual(['suspect', 'alive']);
    await etcd.delete(`${prefix}registered/a`);
    await node.waitForRecovery();
  });

  test('takes a silent namesake off the list once its maxOutage has passed', async () => {
    const { prefix, join } = cluster();
    await etcd.put(`${prefix}registered/a`, stale(member('a', 7000), { maxOutage: 200 }));
    const node = await join(a);
    expect(node.changes.map(({ members }) => members[0]?.address)).toEqual(['127.0.0.1:7000', undefined, a.address]);
  });

  test('names a registered record that it cannot read, and does not write over it', async () => {
    const { prefix, open } = cluster();
    const node = await open(a);
    for (const [more, reason] of [
      [{ id: 7 }, 'it names no process'],
      [{ maxOutage: -1 }, 'its maxOutage is not a number'],
      [{ lease: 1 }, 'its lease is not text'],
      [{ version: 2 }, 'does not have "version": 1'],
    ]) {
      await etcd.put(`${prefix}registered/a`, stale(a, more));
      await node.waitForProblem(reason);
    }
    void node.source.registration.announce(a, 'alive');
    await node.waitForProblem(`cannot register while ${prefix}registered/a cannot be read`);
    expect(node.names()).toEqual([]);
  });
});
