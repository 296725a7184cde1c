import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { createNode } from '../../src/index.ts';
import { echo, keyOwnedBy, NO_VIOLATIONS, OwnershipChecker, settled } from '../support/cluster.ts';
import { startEtcd } from '../support/etcd.mjs';
import { freeAddress, SECRET, send, startNode, startService, until } from '../support/nodes.ts';
import { findProgram } from '../support/programs.ts';

const TTL = 2000;
const MAX_OUTAGE = 60_000;
const statuses = ({ control }) => control.members().map(({ name, status }) => `${name} ${status}`);

/** An etcd, and ways to start nodes on it. All end with the test, the nodes first. */
async function cluster({ onTestFinished: cleanUp }, settings = {}, handlerFor = echo) {
  const etcd = await startEtcd();
  cleanUp(etcd.stop);
  const membership = { etcd: { endpoints: [etcd.url], ttl: `${TTL}ms`, maxOutage: `${MAX_OUTAGE}ms`, ...settings } };
  const sidecar = async (name, config) => {
    const node = { name, service: await startService(handlerFor(name), undefined, cleanUp) };
    const started = await startNode(
      { listen: await freeAddress(), secret: SECRET, node, membership, ...config },
      cleanUp,
    );
    await started.control.joined;
    return started;
  };
  const libraryMember = async (name, options) => {
    const [server, address] = [createServer(), await freeAddress()];
    const node = createNode({
      server,
      secret: SECRET,
      log: { level: 'silent' },
      node: { name, advertise: address },
      membership,
      ...options,
    });
    server.on('request', async (request, response) => {
      if (await node.handleOrForward(request.headers['x-key'], request, response)) handlerFor(name)(request, response);
    });
    await startService(server, address, cleanUp);
    cleanUp(() => node.close());
    await node.ready();
    return Object.assign(node, { address });
  };
  const gateway = async () => {
    const started = await startNode({ secret: SECRET, membership }, cleanUp);
    await started.control.joined;
    return started;
  };
  return { etcd, sidecar, libraryMember, gateway };
}

/** Until the node has been without etcd for longer than a lease lasts. */
const outlastsLease = ({ control }) =>
  until(() => expect(control.outage.timeLeft ?? MAX_OUTAGE).toBeLessThan(MAX_OUTAGE - 1.2 * TTL));

describe.skipIf(!findProgram('etcd')).concurrent('members on etcd', { timeout: 60_000 }, () => {
  test('fail no request and move no key while etcd is killed, frozen, or loses its data', async (context) => {
    const checker = new OwnershipChecker();
    // The pause keeps the load light, as it runs for seconds.
    const unhurried = (name) => (request, response) =>
      sleep(200).then(() => checker.handlerFor(name)(request, response));
    const { etcd, sidecar, libraryMember, gateway } = await cluster(context, {}, unhurried);
    const [a, b] = await Promise.all([sidecar('a'), sidecar('b')]);
    const c = await libraryMember('c');
    const front = await gateway();
    const allBack = () =>
      until(() => {
        for (const node of [a, b, front]) expect(statuses(node)).toEqual(['a alive', 'b alive', 'c alive']);
        for (const node of [a, b]) expect(node.control.outage.mode).toBe('off');
      });
    await allBack();
    await settled(a, b);
    await send(c.address, { key: keyOwnedBy('c', ['a', 'b', 'c']), headers: { 'x-id': '-1' } });

    const moves = [];
    const modes = new Set();
    const seen = new Set();
    for (const events of [a.control.events, b.control.events, c, front.control.events]) {
      for (const event of ['gained', 'lost', 'ringChanged']) events.on(event, () => moves.push(event));
      events.on('outage', ({ mode }) => modes.add(mode));
      events.on('membersChanged', ({ updated }) => updated.map(({ status }) => seen.add(status)));
    }
    await checker.underLoad(
      () => [a.address, b.address, c.address, front.address],
      async () => {
        await etcd.kill();
        await outlastsLease(a);
        await etcd.start();
        await allBack();

        const leaseOfA = async () => (await etcd.get('/ringhop/members/a')).lease;
        const lease = await leaseOfA();
        etcd.freeze();
        await outlastsLease(a);
        etcd.thaw();
        await until(async () => expect(await leaseOfA()).not.toBe(lease));
        await allBack();

        await etcd.kill();
        await etcd.start({ wipe: true });
        for (const name of ['a', 'b', 'c'])
          await until(async () => expect(await etcd.get(`/ringhop/members/${name}`)).toBeDefined());
        await allBack();
      },
    );
    expect(checker.violations()).toEqual(NO_VIOLATIONS);
    expect(moves).toEqual([]);
    expect([[...modes].sort(), [...seen].sort()]).toEqual([
      ['off', 'serving'],
      ['alive', 'suspect'],
    ]);
  });

  test('go on without one that is drained during an outage, and take its keys once etcd is back', async (context) => {
    const { etcd, sidecar } = await cluster(context);
    const [a, b] = await Promise.all([sidecar('a'), sidecar('b', { drain: { timeout: '500ms' } })]);
    const ownerOf = async (name) => (await send(a.address, { key: keyOwnedBy(name, ['a', 'b']), body: 'x' })).owner;
    await until(async () => expect([await ownerOf('a'), await ownerOf('b')]).toEqual(['a', 'b']));
    await etcd.kill();
    b.drain();
    await b.drained;
    const { timeLeft } = await until(() => {
      expect(a.control.outage.mode).toBe('serving');
      return a.control.outage;
    });
    await until(() => expect(a.control.outage.timeLeft).toBeLessThan(timeLeft - TTL));
    expect(a.control.outage).toMatchObject({ mode: 'serving', missing: [] });
    expect(await ownerOf('a')).toBe('a');

    await etcd.start();
    await until(() => expect(statuses(a)).toEqual(['a alive']));
    expect(await ownerOf('b')).toBe('a');
  });

  test('stop once maxOutage has passed, and serve again when etcd is back', async (context) => {
    const { etcd, sidecar } = await cluster(context, { maxOutage: '3s' });
    const a = await sidecar('a', { forward: { retry: { maxRetries: 0 } } });
    const status = async () => (await send(a.address, { key: 'k' })).status;
    await etcd.kill();
    await until(() => expect(a.control.outage).toEqual({ mode: 'stopped', timeLeft: 0, missing: [] }));
    await until(async () => expect(await status()).toBe(503));
    await etcd.start();
    await until(async () => expect(await status()).toBe(200));
  });

  test('replace the killed processes of a whole cluster without waiting for maxOutage', async (context) => {
    const { etcd, sidecar } = await cluster(context);
    const addresses = { a: await freeAddress(), b: await freeAddress() };
    const { ID: lease } = await etcd.call('lease/grant', { TTL: 60 });
    for (const [name, address] of Object.entries(addresses)) {
      const record = { version: 1, address, id: `old ${name}`, ttl: TTL, maxOutage: 3_600_000, lease, knows: 0 };
      await etcd.put(`/ringhop/registered/${name}`, JSON.stringify(record));
      await etcd.call('kv/put', { key: btoa(`/ringhop/members/${name}`), value: btoa(JSON.stringify(record)), lease });
    }
    await etcd.call('lease/revoke', { ID: lease });
    const a = await sidecar('a', { listen: addresses.a });
    await until(() => expect(statuses(a)).toEqual(['a alive']));
    expect((await send(a.address, { key: keyOwnedBy('b', ['a', 'b']) })).owner).toBe('a');
  });
});
