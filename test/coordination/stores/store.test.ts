// What `Store` promises, held against every store.
import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { afterAll, describe, expect, test } from 'vitest';
import { systemClock } from '../../../src/common/clock.ts';
import { EtcdStore } from '../../../src/coordination/stores/etcd-store.ts';
import { FileStore } from '../../../src/coordination/stores/file-store.ts';
import { KubernetesStore } from '../../../src/coordination/stores/kubernetes-store.ts';
import { SimulatedThread } from '../../ownership/simulation/thread.ts';
import { startEtcd } from '../../support/etcd.mjs';
import { findProgram, scratchFolder } from '../../support/programs.ts';
import { hasKubernetes, newTenant, STORE_RULES } from '../../support/shared-kubernetes.ts';
import { SimulatedStore, SimulatedStoreServer } from '../simulation/store.ts';
import { started, until } from './harness.ts';

const TTL = 1000;

const timerOf = (timeout) => ({ cancel: () => clearTimeout(timeout) });

let etcd = null;
afterAll(() => etcd?.stop());

/**
 * `place` makes an empty place, and resolves with a function that makes a store on it. `shared` says that several may be
 * open at once, and that leases lapse.
 */
const STORES = [
  {
    name: 'etcd',
    shared: true,
    missing: !findProgram('etcd'),
    async place() {
      etcd ??= await startEtcd();
      const prefix = `/${randomUUID()}/`;
      return (ttl) => new EtcdStore({ endpoints: [etcd.url], prefix, ttl });
    },
  },
  {
    name: 'Kubernetes',
    shared: true,
    missing: !hasKubernetes,
    async place() {
      const credentials = (await newTenant(STORE_RULES)).credentials();
      return (ttl) => new KubernetesStore({ name: 'rooms', credentials, ttl });
    },
  },
  {
    name: 'file',
    shared: false,
    async place() {
      const path = join(scratchFolder(), 'assignment.json');
      return () => new FileStore(path);
    },
  },
  {
    name: 'simulated',
    shared: true,
    async place() {
      // Its leases must not keep the process alive.
      const clock = { now: systemClock.now, after: (ms, run) => timerOf(setTimeout(run, ms).unref()) };
      const server = new SimulatedStoreServer(clock);
      return (ttl) => new SimulatedStore({ server, clock, thread: new SimulatedThread(clock), ttl, delay: () => 1 });
    },
  },
];

describe.each(STORES.filter(({ missing }) => !missing))('the $name store', ({ place, shared }) => {
  // Not a skip: a store for one process has no such behaviour.
  const ifShared = (name, body) => shared && test(name, body);

  async function emptyPlace() {
    const make = await place();
    return async (ttl = 60_000) => {
      const seen = await started(make(ttl));
      await until(() => expect(seen.snapshots).not.toEqual([]));
      return seen;
    };
  }
  const openEmpty = async () => (await emptyPlace())();

  test('starts empty, and names itself', async () => {
    const { store, snapshots, problems, fatals } = await openEmpty();
    expect(snapshots).toEqual([{ assignment: undefined, leases: new Map() }]);
    expect([...problems.filter(Boolean), ...fatals]).toEqual([]);
    expect(store.description).toMatch(/\S/);
  });

  test('gives back any text as it was written, under a new token each time', async () => {
    const seen = await openEmpty();
    const texts = ['{"version":1}', 'same', 'same', '', '\ufeffé 🙂\n\0', 'x'.repeat(500_000), '{"version":1}'];
    const tokens = new Set();
    for (const text of texts) tokens.add(await seen.replace(text));
    expect(tokens.size).toBe(texts.length);
  });

  test('refuses a write over anything but the latest token', async () => {
    const seen = await openEmpty();
    const first = await seen.replace('one');
    await seen.replace('two');
    await seen.replace('one');
    expect(await seen.store.write('late', first)).toBe(false);
    expect(await seen.store.write('late', undefined)).toBe(false);
    await seen.replace('three');
    expect(seen.snapshots.map(({ assignment }) => assignment?.text)).not.toContain('late');
  });

  test('lets one of several writes over one token through', async () => {
    const open = await emptyPlace();
    const first = await open();
    const writers = shared ? [first, await open(), await open()] : [first, first, first];
    for (const round of ['first', 'second']) {
      const over = first.assignment()?.token;
      const results = await Promise.all(writers.map(({ store }, index) => store.write(`${round} ${index}`, over)));
      expect(results.filter(Boolean)).toHaveLength(1);
      for (const writer of writers) await writer.waitForText(`${round} ${results.indexOf(true)}`);
    }
  });

  test('keeps the assignment for the next process', async () => {
    const open = await emptyPlace();
    const first = await open();
    await first.replace('kept');
    await first.store.close();
    const second = await open();
    expect(second.assignment().text).toBe('kept');
    await second.replace('next');
  });

  test('lists a lease from its start to its release, which is for good', async () => {
    const seen = await openEmpty();
    const token = await seen.replace('assignment');
    const [a, b] = [await seen.store.lease('a', 'a1'), await seen.store.lease('b/é 1', 'b1')];
    await seen.waitForLeases({ a: 'a1', 'b/é 1': 'b1' });
    const earlier = seen.snapshots.at(-1);
    await a.update('a2');
    expect(await a.renew()).toBe(true);
    await seen.waitForLeases({ a: 'a2', 'b/é 1': 'b1' });

    await a.release();
    await a.update('a3');
    await a.release();
    expect(await a.renew()).toBe(false);
    await b.update('');
    await seen.waitForLeases({ 'b/é 1': '' });
    expect(seen.assignment().token).toBe(token);
    expect(earlier.leases.get('a')).toBe('a1');
  });

  test('shows changes in their order, and leases no older than the assignment', async () => {
    const seen = await openEmpty();
    const lease = await seen.store.lease('a', '0');
    for (let step = 1; step <= 10; step++) {
      await lease.update(`${step}`);
      await seen.replace(`${step}`);
    }
    const steps = seen.snapshots.map(({ assignment, leases }) => [+(assignment?.text ?? 0), +(leases.get('a') ?? 0)]);
    expect(steps.filter(([assignment, record]) => record < assignment)).toEqual([]);
    expect(steps).toEqual(steps.toSorted((a, b) => a[0] + a[1] - b[0] - b[1]));
  });

  test('may be closed twice, and then writes nothing', async () => {
    const open = await emptyPlace();
    const first = await open();
    await Promise.all([first.store.close(), first.store.close()]);
    await expect(first.store.write('late', undefined)).rejects.toThrow();
    const second = await open();
    await second.replace('next');
    expect(first.snapshots).toHaveLength(1);
  });

  ifShared('releases no lease when it closes', async () => {
    const open = await emptyPlace();
    const first = await open();
    await first.store.lease('a', 'a1');
    await first.store.close();
    expect((await open()).leases()).toEqual({ a: 'a1' });
  });

  ifShared('drops a lease that is only updated, for good, and keeps one that is renewed', async () => {
    const open = await emptyPlace();
    const [holder, other] = [await open(TTL), await open()];
    const [renewed, updated] = [await holder.store.lease('renewed', 'r'), await holder.store.lease('updated', 'u')];
    await other.waitForLeases({ renewed: 'r', updated: 'u' });
    await until(async () => {
      await Promise.all([renewed.renew(), updated.update('u')]);
      expect(other.leases()).toEqual({ renewed: 'r' });
    });
    await updated.update('revived');
    expect([await updated.renew(), await renewed.renew()]).toEqual([false, true]);
    await other.replace('after');
    expect(other.leases()).toEqual({ renewed: 'r' });
  });
});
