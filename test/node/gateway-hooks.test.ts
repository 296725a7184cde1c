import { expect, test } from 'vitest';
import { HOOKS, startLoggedServices } from '../coordination/services.ts';
import { keyOwnedBy } from '../support/cluster.ts';
import { freeAddress, send, startNode, until } from '../support/nodes.ts';

const SHARDED = { shards: 8 };
const list = (...members) => ({ membership: { static: members } });

async function setUp(ring = SHARDED, hooks = HOOKS) {
  const services = await startLoggedServices(['a', 'b']);
  const [a, b] = services.members;
  const gateway = await startNode({ ...list(a), rings: { default: ring }, handoff: { hooks } });
  const key = keyOwnedBy('b', ['a', 'b'], ring);
  const request = (path) => send(gateway.address, { key, path });
  const { shard, epoch } = (await request()).json();
  return { services, a, b, gateway, request, shard, epoch };
}

test('a gateway alone calls release after the last request, and acquire before the first', async () => {
  const { services, a, b, gateway, request, shard, epoch } = await setUp();
  const shards = [0, 1, 2, 3, 4, 5, 6, 7];
  expect([epoch, services.log[0]]).toEqual([
    undefined,
    { hook: 'acquire', name: 'a', ring: 'default', shards, reason: 'start' },
  ]);
  const open = request('/hold');
  await until(() => expect(services.held).toHaveLength(1));
  gateway.reconfigure(list(a, b));
  const waiting = request();
  // The other shards that move do not wait for this one.
  await until(() => expect(services.hooks().map(({ name }) => name)).toContain('b'));
  expect(services.historyOf(shard)).toEqual(['acquire a', 'request a', 'request a']);
  services.release();
  await Promise.all([open, waiting]);
  expect(services.historyOf(shard).slice(3)).toEqual(['release a', 'acquire b', 'request b']);
});

test('a shard that is taken back during its acquire hook is released again', async () => {
  const { services, a, b, gateway, request, shard } = await setUp();
  services.holds = ({ hook }) => hook === 'acquire';
  gateway.reconfigure(list(a, b));
  await until(() => expect(services.held).toHaveLength(1));
  gateway.reconfigure(list(a));
  const waiting = request();
  services.release();
  await waiting;
  expect(services.historyOf(shard).slice(2)).toEqual(['release a', 'acquire b', 'release b', 'acquire a', 'request a']);
});

test('with a new number of shards, everything is released before anything is acquired', async () => {
  const { services, gateway, request } = await setUp();
  gateway.reconfigure({ rings: { default: { shards: 2 } } });
  await request();
  expect(services.log.slice(2).map(({ hook, shards }) => [hook, shards?.length])).toEqual([
    ['release', 8],
    ['acquire', 2],
    [undefined, undefined],
  ]);
});

test('without shards the hooks are given ranges, and the same ones at both ends', async () => {
  const { services, a, b, gateway, request } = await setUp({ vnodes: 4 });
  gateway.reconfigure(list(a, b));
  await request();
  const [start, release, acquire] = services.hooks();
  expect(start.ranges).toEqual([[0, 2 ** 32 - 1]]);
  expect(release).toEqual({ ...acquire, hook: 'release', name: 'a' });
  expect(acquire.ranges).toEqual(gateway.control.rings().get('default').rangesOf('b').pairs);
});

test('an acquire is tried again until its member is taken off the list, whose release is then not waited for', async () => {
  const { services, a, gateway, request, shard } = await setUp();
  const failed = gateway.control.events.next('hookFailed');
  gateway.reconfigure(list(a, { name: 'b', address: await freeAddress() }));
  expect(await failed).toMatchObject({ hook: 'acquire', member: 'b', final: false });
  const finals = [];
  gateway.control.events.on('hookFailed', ({ final }) => final && finals.push(final));
  gateway.reconfigure(list(a));
  await request();
  expect([services.historyOf(shard).slice(2), finals]).toEqual([['release a', 'acquire a', 'request a'], []]);
});

test('hooks that a reload adds are called from the next move on', async () => {
  const { services, a, b, gateway, request, shard } = await setUp(SHARDED, {});
  gateway.reconfigure({ ...list(a, b), handoff: { hooks: { release: HOOKS.release } } });
  await request();
  expect(services.historyOf(shard)).toEqual(['request a', 'release a', 'request b']);
});
