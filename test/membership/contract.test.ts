import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, describe, expect, test } from 'vitest';
import { DnsSource } from '../../src/membership/dns/dns-source.ts';
import { EtcdSource } from '../../src/membership/etcd/etcd-source.ts';
import { FileSource } from '../../src/membership/file-source.ts';
import { PodSource } from '../../src/membership/kubernetes/pod-source.ts';
import { owningMembers } from '../../src/membership/source.ts';
import { StaticSource } from '../../src/membership/static-source.ts';
import { Gossip } from '../../src/membership/swim/gossip.ts';
import { startEtcd } from '../support/etcd.mjs';
import { findProgram, scratchFolder } from '../support/programs.ts';
import { api, newTenant, POD_RULES } from '../support/shared-kubernetes.ts';
import { member, observe, relayTo, startDns, started, until } from './harness.ts';

let etcd = null;
let clusters = 0;
afterAll(() => etcd?.stop());

/** Makes a list that members write themselves behave like one that is set from outside. */
function selfWritten(newSource) {
  const nodes = new Map();
  return async (members) => {
    for (const [name, node] of nodes) {
      if (members.some((self) => self.name === name)) continue;
      nodes.delete(name);
      await node.registration.leave();
      await node.close();
    }
    for (const self of members) {
      if (!nodes.has(self.name)) nodes.set(self.name, (await started(await newSource())).source);
      await nodes.get(self.name).registration.announce(self, 'alive');
    }
  };
}

/** Each gives `source()`, `set(members)`, and `fail()` where the source can fail or give nonsense. */
const KINDS = {
  static: {
    async open() {
      const source = new StaticSource([]);
      return { source: () => source, set: (members) => source.replace(members) };
    },
  },
  file: {
    canFail: true,
    async open() {
      const path = join(scratchFolder(), 'members.json');
      const write = (text) => {
        writeFileSync(`${path}.new`, text);
        renameSync(`${path}.new`, path);
      };
      return {
        source: () => new FileSource({ path, interval: 10 }),
        set: (members) => write(JSON.stringify(members)),
        fail: () => write('[{"name":'),
      };
    },
  },
  dns: {
    program: 'dnsmasq',
    canFail: true,
    async open() {
      const dns = await startDns();
      const records = ({ name, address, weight }) => [
        `--srv-host=_app._tcp.test,${name},${address.split(':')[1]},0,${weight * 10}`,
        `--host-record=${name},127.0.0.1`,
      ];
      return {
        source: () =>
          new DnsSource({ name: '_app._tcp.test.', type: 'SRV', servers: [dns.address], minTtl: 30, maxTtl: 30_000 }),
        set: (members) => dns.serve(members.flatMap(records)),
        fail: () => dns.stop(),
      };
    },
  },
  etcd: {
    program: 'etcd',
    canFail: true,
    registers: true,
    async open() {
      etcd ??= await startEtcd();
      const prefix = `/contract-${clusters++}/`;
      const source = () => new EtcdSource({ endpoints: [etcd.url], prefix, ttl: 5000 });
      const write = selfWritten(source);
      const junk = `${prefix}members/junk`;
      return {
        source,
        set: (members) => etcd.delete(junk).then(() => write(members)),
        fail: () => etcd.put(junk, '{"version":'),
      };
    },
  },
  Kubernetes: {
    program: 'kube-apiserver',
    canFail: true,
    async open() {
      const { credentials, pods } = await newTenant(POD_RULES);
      const relay = await relayTo(api.port);
      const listed = new Map();
      return {
        // Every pod matches, with no label of its own.
        source: () =>
          new PodSource({
            selector: '!other',
            port: 'http',
            credentials: credentials({ server: `https://${relay.address}` }),
          }),
        async set(members) {
          relay.refusing = false;
          for (const [name, old] of listed) {
            if (members.includes(old)) continue;
            listed.delete(name);
            await pods.remove(name);
          }
          for (const self of members.filter(({ name }) => !listed.has(name))) {
            const annotations = { 'ringhop/weight': `${self.weight}` };
            listed.set(self.name, self);
            await pods.create(self.name, { port: Number(self.address.split(':')[1]), labels: {}, annotations });
          }
        },
        fail: () => relay.refuse(),
      };
    },
  },
  gossip: {
    registers: true,
    async open() {
      const seed = (await started(new Gossip({ listen: '127.0.0.1:0' }))).source;
      const source = () => new Gossip({ listen: '127.0.0.1:0', join: [seed.address] });
      return { source, set: selfWritten(source) };
    },
  },
};

const [a, b, c] = [member('a.test', 8001), member('b.test', 8002), member('c.test', 8003)];
const alive = (members) => members.map((self) => ({ ...self, status: 'alive' }));
const waitForOwners = ({ source }, members) =>
  until(() => expect(owningMembers(source.members(), 'exclusive')).toEqual(alive(members)));

/** Each change's differences must turn the list before it into its own. */
function expectConsistent({ changes, source }) {
  const list = new Map();
  for (const [index, { members, added, updated, removed, revision }] of changes.entries()) {
    if (index > 0) expect(added.length + updated.length + removed.length).toBeGreaterThan(0);
    if (index > 0 && revision !== undefined) expect(revision).toBeGreaterThan(changes[index - 1].revision);
    for (const { name } of removed) expect(list.delete(name)).toBe(true);
    for (const { name } of added) expect(list.has(name)).toBe(false);
    for (const record of updated) expect(list.get(record.name) ?? record).not.toEqual(record);
    for (const record of [...added, ...updated]) list.set(record.name, record);
    expect(members).toEqual([...list.keys()].sort().map((name) => list.get(name)));
  }
  expect(source.members()).toEqual(changes.at(-1).members);
}

for (const [name, kind] of Object.entries(KINDS)) {
  describe.skipIf(kind.program && !findProgram(kind.program))(`the ${name} source`, () => {
    test('says nothing until started, then gives the whole list sorted by name', async () => {
      const backend = await kind.open();
      await backend.set([c, a, b]);
      const seen = observe(await backend.source());
      expect(seen.source.members()).toEqual([]);
      expect(seen.source.registration !== undefined).toBe(kind.registers === true);
      await seen.source.start();
      await waitForOwners(seen, [a, b, c]);
      expectConsistent(seen);
    });

    test('follows members that come, change and go', async () => {
      const backend = await kind.open();
      await backend.set([a, b]);
      const seen = await started(await backend.source());
      await waitForOwners(seen, [a, b]);
      const moved = member(b.name, 8009, { weight: 2 });
      for (const list of [
        [a, b, c],
        [a, moved, c],
        [a, c],
        [a, b, c],
      ]) {
        await backend.set(list.toReversed());
        await waitForOwners(seen, list);
      }
      expectConsistent(seen);
    });

    if (kind.canFail)
      test('keeps the last good list through a failure or nonsense, and says so', async () => {
        const backend = await kind.open();
        await backend.set([a, b]);
        const seen = await started(await backend.source());
        await waitForOwners(seen, [a, b]);
        const changes = seen.changes.length;
        await backend.fail();
        await seen.waitForProblem(/./);
        await backend.set([b, a]);
        await seen.waitForRecovery();
        expect(seen.changes).toHaveLength(changes);
      });

    if (kind.registers)
      test('lets a node enter, turn unhealthy, leave and come back', async () => {
        const backend = await kind.open();
        const peer = await started(await backend.source());
        const node = await started(await backend.source());
        const self = { ...a, labels: { role: 'history' } };
        const { registration } = node.source;
        for (const status of ['alive', 'unhealthy', 'alive', 'leave', 'alive']) {
          await (status === 'leave' ? registration.leave() : registration.announce(self, status));
          await until(() => expect(peer.source.members()).toEqual([{ ...self, status }]));
          await until(() => expect(node.source.members()).toEqual([{ ...self, status }]));
        }
        expectConsistent(peer);
      });

    test('is silent once closed, and may be closed twice', async () => {
      const backend = await kind.open();
      await backend.set([a]);
      const seen = await started(await backend.source());
      await waitForOwners(seen, [a]);
      await seen.source.close();
      await seen.source.close();
      const events = seen.order.length;
      await backend.set([a, b]);
      if (name !== 'static') await waitForOwners(await started(await backend.source()), [a, b]);
      expect(seen.order).toHaveLength(events);
    });
  });
}
