import { expect, it, onTestFinished, vi } from 'vitest';
import { systemClock } from '../../src/common/clock.ts';
import { holdingService, keyOwnedBy, settled } from '../support/cluster.ts';
import { freeAddress, SECRET, send, spawnNode, startNode, startService, until } from '../support/nodes.ts';
import { follow } from './follow.ts';

const admin = { listen: '127.0.0.1:0' };
const ask = ({ adminAddress }, path, options = {}) => send(adminAddress, { path, ...options });

it('shows a drain by gossip in the events, the metrics and the access log', { timeout: 60_000 }, async () => {
  const seed = await freeAddress();
  const { held, handlerFor, release } = holdingService();
  const common = { admin, secret: SECRET, rings: { default: { shards: 16 } }, handoff: { timeout: '30s' } };
  const gossip = (listen) => ({ gossip: { listen, join: [seed] } });
  const sidecar = async (name) => ({ ...common, node: { name, service: await startService(handlerFor(name)) } });
  const a = await spawnNode({ ...(await sidecar('a')), workers: 2, membership: gossip(seed), log: { access: true } });
  const b = await startNode({ ...(await sidecar('b')), membership: gossip('127.0.0.1:0') });
  await until(async () =>
    expect((await ask(a, '/v1/peers')).json().peers).toMatchObject([{ name: 'b', agrees: true }]),
  );
  await settled(b);
  const metrics = async () => (await ask(a, '/metrics')).text;
  const key = keyOwnedBy('b', ['a', 'b'], { shards: 16 });
  expect((await send(a.address, { key })).owner).toBe('b');
  await until(async () => expect(await metrics()).toContain('member="b",status="2xx",from="client"} 1\n'));

  const [atA, atB] = [await follow(a.adminAddress), await follow(b.adminAddress)];
  const open = send(b.address, { key, path: '/hold' });
  await until(() => expect(held).toHaveLength(1));
  expect((await ask(b, '/v1/drain', { method: 'POST' })).status).toBe(202);
  await until(async () => expect(await metrics()).toContain('ringhop_members{status="leave"} 1\n'));
  const waiting = send(a.address, { key });
  await until(async () => expect(await metrics()).toContain('ringhop_handoff_waiting_requests 1\n'));
  expect(await metrics()).not.toContain('"b"');
  release();

  const [{ owner, headers }] = await Promise.all([waiting, open, b.drained]);
  const line = () => a.said('request').find(({ requestId }) => requestId === headers['x-request-id']);
  await until(() => expect([owner, line().owner, line().heldMs > 0]).toEqual(['a', 'a', true]));
  await until(() => expect([atA.shards().length, atB.shards().length]).toEqual([16, 0]));
  const reasons = atB.events().flatMap(([name, { reason }]) => (name === 'lost' ? [reason] : []));
  expect(new Set(reasons)).toEqual(new Set(['drain']));
  expect(await metrics()).toContain('ringhop_handoff_held_requests_total 1\n');
});

it('asks a plain service for its ring only once in ten minutes', async () => {
  const { seen, handlerFor } = holdingService();
  const gateway = await startNode({ admin, membership: { static: [await startService(handlerFor('a'))] } });
  const now = systemClock.now.bind(systemClock);
  const clock = vi.spyOn(systemClock, 'now');
  onTestFinished(() => clock.mockRestore());
  const askedBy = async (minutes) => {
    clock.mockImplementation(() => now() + minutes * 60_000);
    expect((await ask(gateway, '/v1/peers')).json().peers).toMatchObject([{ agrees: null }]);
    return seen.length;
  };
  expect([await askedBy(0), await askedBy(1), await askedBy(11)]).toEqual([1, 1, 2]);
});
