import { randomUUID } from 'node:crypto';
import { request } from 'node:http';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { SetupError } from '../../../src/common/errors.ts';
import { EtcdStoreContents, EtcdStoreKeys, MAX_STORE_KEYS } from '../../../src/coordination/stores/etcd-contents.ts';
import { EtcdStore } from '../../../src/coordination/stores/etcd-store.ts';
import { EtcdSource } from '../../../src/membership/etcd/etcd-source.ts';
import { member, started as startedSource } from '../../membership/harness.ts';
import { startEtcd } from '../../support/etcd.mjs';
import { freeAddress, startService } from '../../support/nodes.ts';
import { findProgram } from '../../support/programs.ts';
import { started, until } from './harness.ts';

test('more keys than the limit are refused', () => {
  const contents = new EtcdStoreContents(new EtcdStoreKeys('/p/'), 1);
  const put = (index) => contents.put({ key: btoa(`/p/coordination/leases/${index}`), mod_revision: '1', lease: '1' });
  for (let index = 0; index < MAX_STORE_KEYS; index++) put(index);
  expect(() => put('more')).toThrow('etcd has more than 4096 keys under /p/coordination/');
});

describe.skipIf(!findProgram('etcd'))('EtcdStore', () => {
  let etcd = null;
  beforeAll(async () => {
    etcd = await startEtcd();
  });
  afterAll(() => etcd.stop());

  async function open({ prefix = `/${randomUUID()}/`, ...options } = {}) {
    const seen = await started(new EtcdStore({ endpoints: [etcd.url], prefix, ttl: 60_000, ...options }));
    return Object.assign(seen, { prefix, key: (name) => `${prefix}coordination/${name}` });
  }

  /** Stands before etcd. `swallow` keeps the next transaction from it, and resolves with a function that sends it on. */
  async function startRelay(address = undefined, version = '3.6.5') {
    let swallowed = null;
    const endpoint = await startService(async (incoming, response) => {
      const { url, method, headers } = incoming;
      const body = Buffer.concat(await incoming.toArray());
      if (url === '/version') return response.end(JSON.stringify({ etcdserver: version }));
      if (url === '/v3/kv/txn' && swallowed) {
        swallowed(() => etcd.call('kv/txn', JSON.parse(body)));
        swallowed = null;
        return response.destroy();
      }
      const outgoing = request(etcd.url + url, { method, headers, agent: false }, (reply) => reply.pipe(response));
      response.on('close', () => outgoing.destroy());
      outgoing.on('error', () => response.destroy()).end(body);
    }, address);
    const swallow = () =>
      new Promise((resolve) => {
        swallowed = resolve;
      });
    return { endpoints: [endpoint], swallow };
  }

  test('keeps to its own folder, beside the members of the same prefix', async () => {
    const members = await startedSource(new EtcdSource({ endpoints: [etcd.url], prefix: '/both', ttl: 60_000 }));
    const seen = await open({ prefix: '/both' });
    await etcd.put('/both/coordination/of-a-later-release', 'x');
    await seen.store.lease('g1', 'record');
    await seen.replace('text');
    await members.source.registration.announce(member('a', 8001), 'alive');

    expect(seen.store.description).toBe('etcd prefix "/both/"');
    expect(await etcd.get('/both/coordination/assignment')).toEqual({ value: 'text' });
    expect(await etcd.get('/both/coordination/leases/g1')).toEqual({ value: 'record', lease: expect.any(String) });
    expect([seen.leases(), members.names(), members.problems.filter(Boolean)]).toEqual([{ g1: 'record' }, ['a'], []]);
  });

  test('rounds the ttl up', async () => {
    const { store, key } = await open({ ttl: 30_001 });
    await store.lease('a', 'a1');
    const { lease } = await etcd.get(key('leases/a'));
    expect((await etcd.call('lease/timetolive', { ID: lease })).grantedTTL).toBe('31');
  });

  test('writes over an assignment that was put, changed or deleted by hand, once it has seen that', async () => {
    const seen = await open();
    for (const text of ['put', 'changed', undefined]) {
      const token = seen.assignment()?.token;
      await (text ? etcd.put(seen.key('assignment'), text) : etcd.delete(seen.key('assignment')));
      expect(await seen.store.write('blind', token)).toBe(false);
      await seen.waitForText(text);
      await seen.replace('own');
    }
  });

  test.each(['before', 'after'])('an unanswered update that arrives %s the next does not replace it', async (when) => {
    const { endpoints, swallow } = await startRelay();
    const { store, key } = await open({ endpoints });
    const lease = await store.lease('a', 'first');
    const late = swallow();
    await expect(lease.update('late')).rejects.toThrow(`etcd at ${endpoints[0]}`);
    if (when === 'before') expect((await (await late)()).succeeded).toBe(true);
    await lease.update('last');
    await (await late)();
    expect([(await etcd.get(key('leases/a'))).value, await lease.renew()]).toEqual(['last', true]);
  });

  test('a lease whose key was deleted by hand is lost, and no update revives it', async () => {
    const { endpoints, swallow } = await startRelay();
    const { store, key } = await open({ endpoints });
    const lease = await store.lease('a', 'first');
    const late = swallow();
    await expect(lease.update('late')).rejects.toThrow();
    await etcd.delete(key('leases/a'));
    await (await late)();
    await lease.update('later');
    expect([await etcd.get(key('leases/a')), await lease.renew()]).toEqual([undefined, false]);
  });

  test('a lease is lost even if its first put, sent twice, brings the deleted key back', async () => {
    const { endpoints, swallow } = await startRelay();
    const { store, key } = await open({ endpoints: [...endpoints, etcd.url] });
    const late = swallow();
    const lease = await store.lease('a', 'first');
    await etcd.delete(key('leases/a'));
    expect((await (await late)()).succeeded).toBe(true);
    expect(await lease.renew()).toBe(false);
  });

  test('a record without a lease is skipped with a warning, and its name is not taken over', async () => {
    const seen = await open({ prefix: '/by-hand/' });
    const lease = await seen.store.lease('a', 'first');
    await seen.waitForLeases({ a: 'first' });
    await etcd.put(seen.key('leases/a'), 'by hand');
    await seen.replace('text');
    expect([seen.leases(), await lease.renew()]).toEqual([{}, false]);
    expect(seen.warnings.filter((warning) => warning.startsWith('skipped'))).toEqual([
      'skipped the etcd record "/by-hand/coordination/leases/a", which has no lease: delete it',
    ]);
    await expect(seen.store.lease('a', 'again')).rejects.toThrow('it is there already');
  });

  test.each([1_600_000, 2_200_000])('says that an assignment of %i bytes is too large', async (bytes) => {
    const { store } = await open();
    const error = await store.write('x'.repeat(bytes), undefined).catch((error) => error);
    expect(error).toBeInstanceOf(SetupError);
    expect(error.message).toMatch(new RegExp(`has ${bytes} bytes.*--max-request-bytes`));
  });

  test('starts while etcd cannot be reached, says why once, and warns of an old etcd when it is back', async () => {
    const address = await freeAddress();
    const seen = await open({ endpoints: [address] });
    await expect(seen.store.write('text', undefined)).rejects.toThrow('ECONNREFUSED');
    expect(seen.snapshots).toEqual([]);
    await startRelay(address, '3.5.22');
    await until(() => expect(seen.problems).toEqual([`etcd at ${address}: connect ECONNREFUSED ${address}`, null]));
    await seen.replace('text');
    await until(() => expect(seen.warnings).toEqual([expect.stringContaining(`etcd 3.5.22 at ${address} may renew`)]));
  });

  test('shows what a restored or emptied etcd holds, and no old token matches by its revision', async () => {
    const own = await startEtcd();
    onTestFinished(own.stop);
    const seen = await open({ endpoints: [own.url], ttl: 1000 });
    const revision = async () =>
      (await own.call('kv/range', { key: btoa(seen.key('assignment')) })).kvs[0].mod_revision;
    const backedUp = await seen.replace('backed up');
    await own.kill();
    await seen.waitForProblem(`127.0.0.1:${own.port}`);
    own.backUp();
    await own.start({ wipe: true });
    await seen.waitForText(undefined);

    const lost = await seen.replace('lost');
    expect(await revision()).toBe('2');
    expect(await seen.store.write('stale', backedUp)).toBe(false);
    const lease = await seen.store.lease('a', 'a1');
    await own.kill();
    await own.start({ restore: true });
    await seen.waitForText('backed up');
    expect(await revision()).toBe('2');
    expect(await seen.store.write('stale', lost)).toBe(false);
    expect([await lease.renew(), seen.leases()]).toEqual([false, {}]);
    await seen.replace('repaired');
    expect([seen.problems.at(-1), seen.fatals]).toEqual([null, []]);
  });

  // Last, since it leaves authentication on.
  test('needs only a role on its folder, and names a wrong password at the start or later', async () => {
    for (const name of ['root', 'app']) {
      await etcd.call('auth/user/add', { name, password: 'right' });
      await etcd.call('auth/role/add', { name });
      await etcd.call('auth/user/grant', { user: name, role: name });
    }
    const perm = { permType: 'READWRITE', key: btoa('/app/coordination/'), range_end: btoa('/app/coordination0') };
    await etcd.call('auth/role/grant', { name: 'app', perm });
    await etcd.call('auth/enable');
    const login = { prefix: '/app/', username: 'app', password: 'right' };

    const seen = await open(login);
    const lease = await seen.store.lease('a', 'a1');
    await seen.replace('text');
    expect(await lease.renew()).toBe(true);
    await lease.release();
    await seen.waitForLeases({});

    const refused = new SetupError('etcd refused the username or the password');
    await expect(open({ ...login, password: 'wrong' })).rejects.toEqual(refused);
    await expect(open({ ...login, prefix: '/other/' })).rejects.toThrow('readwrite permission on the prefix');
    const address = await freeAddress();
    const early = await open({ ...login, password: 'wrong', endpoints: [address] });
    await startRelay(address);
    await until(() => expect(early.fatals).toEqual([refused]));
  });
});
