// Gateways as processes, each test on an etcd of its own.
import { describe, expect, onTestFinished, test } from 'vitest';
import { NO_VIOLATIONS, OwnershipChecker, startMembers } from '../support/cluster.ts';
import { startEtcd } from '../support/etcd.mjs';
import { SECRET, send, spawnNode, startNode, until } from '../support/nodes.ts';
import { ETCD, settledOn, startGateways, statusOf } from './gateways.ts';

async function setUp(keys) {
  const etcd = await startEtcd({ program: ETCD });
  onTestFinished(() => etcd.stop());
  const checker = new OwnershipChecker();
  const members = await startMembers(['a', 'b', 'c'], checker.handlerFor);
  const config = {
    secret: SECRET,
    coordination: { etcd: { endpoints: [etcd.url], ttl: '2s', ...keys } },
    membership: { static: members.slice(0, 2) },
  };
  return { etcd, checker, config, grown: { membership: { static: members } } };
}

const addressesOf = (gateways) => () => gateways.map(({ address }) => address);
const readiness = async ({ adminAddress }) => (await send(adminAddress, { path: '/readyz' })).status;
const hasNoLease = (gateway, name) => statusOf(gateway).gateways.every((each) => each.name !== name || !each.leased);

describe.skipIf(!ETCD)('coordinated gateways', () => {
  test('move keys past a paused leader with workers, which serves the new ring when it wakes', async () => {
    const { checker, config, grown } = await setUp();
    const leader = await spawnNode({ ...config, node: { name: 'paused' }, workers: 2 });
    const others = await startGateways(['g2', 'g3'], config);
    await checker.underLoad(addressesOf([leader, ...others]), async () => {
      await leader.reconfigure(grown);
      await settledOn(others, ['a', 'b', 'c']);
    });
    await checker.underLoad(addressesOf(others), async () => {
      leader.child.kill('SIGSTOP');
      await until(() => expect(hasNoLease(others[0], 'paused')).toBe(true));
      await settledOn(others, ['a', 'b']);
    });
    // Its workers were not paused, and have stopped by themselves.
    leader.child.kill('SIGCONT');
    await until(() => expect(statusOf(others[0]).gateways.map(({ name }) => name)).toEqual(['g2', 'g3', 'paused']));
    await until(async () => expect(await readiness(leader)).toBe(200));
    await checker.underLoad(addressesOf([leader, ...others]), async () => {});
    expect(checker.violations()).toEqual(NO_VIOLATIONS);
  });

  test('fail no request while etcd is down, also without a secret, and make a change once it is back', async () => {
    const { etcd, checker, config, grown } = await setUp();
    const gateways = await startGateways(['g1', 'g2', 'g3'], { ...config, secret: [] });
    await checker.underLoad(addressesOf(gateways), async () => {
      await etcd.kill();
      for (const gateway of gateways) gateway.reconfigure(grown);
      const [leaver] = gateways.splice(1, 1);
      leaver.drain();
      await leaver.drained;
      // Until their leases are long over.
      await until(() => expect(statusOf(gateways[0]).outage.timeLeft).toBeLessThan(300_000 - 2500));
      for (const gateway of gateways) expect(statusOf(gateway).outage).toMatchObject({ mode: 'serving', missing: [] });
      await settledOn(gateways, ['a', 'b']);
      await etcd.start({ wipe: true });
      await settledOn(gateways, ['a', 'b', 'c']);
    });
    expect(checker.violations()).toEqual(NO_VIOLATIONS);
  });

  test('answer 503 and are not ready once maxOutage has passed, or without ever having had etcd', async () => {
    const { etcd, config } = await setUp({ ttl: '1s', maxOutage: '1200ms' });
    const withAdmin = { ...config, forward: { retry: { maxRetries: 1 } }, admin: { listen: '127.0.0.1:0' } };
    const [old] = await startGateways(['old'], withAdmin);
    await etcd.kill();
    const gateways = [old, await startNode(withAdmin)];
    // Its first refusals come from the gate, in the last moments of its right to serve.
    let first = { status: 200 };
    while (first.status === 200) first = await send(old.address, { key: 'k' });
    expect(first.json().code).toMatch(/^(no_assignment|failed_after_send)$/);
    for (const gateway of gateways) {
      await until(() => expect(statusOf(gateway)).toMatchObject({ serving: false, problem: expect.any(String) }));
      await until(async () => expect((await send(gateway.address, { key: 'k' })).json().code).toBe('no_assignment'));
      expect(await readiness(gateway)).toBe(503);
      expect(statusOf(gateway).problem).toMatch(new RegExp(`etcd.* at 127.0.0.1:${etcd.port}.*ECONNREFUSED`));
    }
    await etcd.start();
    for (const gateway of gateways) {
      await until(async () => expect((await send(gateway.address, { key: 'k' })).status).toBe(200));
    }
  });
});
