import { describe, expect, test } from 'vitest';
import {
  holdingService,
  KEYS,
  NO_VIOLATIONS,
  OwnershipChecker,
  ownerAmong,
  settled,
  startMembers,
  startSidecars,
} from '../support/cluster.ts';
import { freeAddress, SECRET, send, startNode, startService, until } from '../support/nodes.ts';

const after = ownerAmong(['a', 'b']);
const [moving, alsoMoving] = KEYS.filter((key) => after(key) === 'b');
const staying = KEYS.find((key) => after(key) === 'a');

/** Member `a` owns every key until `grow` lists `b` too. */
const SETUPS = {
  async gateway(handlerFor, config) {
    const members = await startMembers(['a', 'b'], handlerFor);
    const node = await startNode({ membership: { static: members.slice(0, 1) }, ...config });
    return { entry: node, nodes: [node], members };
  },
  async sidecars(handlerFor, config) {
    const { nodes, members } = await startSidecars(['a', 'b'], { handlerFor, listed: ['a'], ...config });
    await settled(nodes.a);
    return { entry: nodes.b, nodes: Object.values(nodes), members };
  },
};

const list = (nodes, members) => {
  for (const node of nodes) node.reconfigure({ membership: { static: members } });
};
const waitingAt = ({ control }) => [...control.planes][0].ringStates.get('default').gate.waiting;

describe.each(Object.entries(SETUPS))('%s', (_, setUp) => {
  test('a moved key waits for its own open request, and no other key does', async () => {
    const service = holdingService();
    const { entry, nodes, members } = await setUp(service.handlerFor);
    const first = send(entry.address, { key: moving, path: '/hold' });
    await until(() => expect(service.held).toHaveLength(1));
    list(nodes, members);
    const second = send(entry.address, { key: moving, body: 'x' });
    expect((await send(entry.address, { key: staying })).text).toBe('a');
    expect((await send(entry.address, { key: alsoMoving })).text).toBe('b');
    await until(() => expect(waitingAt(entry)).toBe(1));
    expect(service.seen.filter(({ key }) => key === moving)).toHaveLength(1);
    service.release();
    expect([(await first).text, (await second).text]).toEqual(['released', 'b']);
  });

  test('at the timeout the old request is cut, and the move goes on', async () => {
    const service = holdingService();
    const { entry, nodes, members } = await setUp(service.handlerFor, { handoff: { timeout: '500ms' } });
    const first = send(entry.address, { key: moving, path: '/hold', body: 'x' });
    await until(() => expect(service.held).toHaveLength(1));
    const timedOut = nodes[0].control.events.next('handoffTimeout');
    list(nodes, members);
    expect((await send(entry.address, { key: moving })).text).toBe('b');
    expect([(await first).status, (await timedOut).side, service.held[0].destroyed]).toEqual([502, 'release', true]);
  });

  test('reloads under load: no overlap, no failure, no double run', async () => {
    const checker = new OwnershipChecker();
    const { nodes, members } = await setUp(checker.handlerFor);
    await checker.underLoad(
      () => nodes.map(({ address }) => address),
      async () => {
        for (const next of [members, members.slice(1), members, members.slice(0, 1)]) {
          list(nodes, next);
          await checker.moreAnswers();
        }
      },
    );
    expect(checker.violations()).toEqual(NO_VIOLATIONS);
  });
});

test('the ownership checker sees overlaps where there is no handoff', async () => {
  const checker = new OwnershipChecker();
  const { nodes, members } = await SETUPS.gateway(checker.handlerFor, { rings: { default: { ownership: 'pinned' } } });
  await checker.underLoad(
    () => [nodes[0].address],
    () =>
      until(() => {
        list(nodes, members.reverse().slice(1));
        expect(checker.overlaps).not.toEqual([]);
      }),
  );
});

test('hooks run on the services, release before acquire', async () => {
  const calls = [];
  const handlerFor = (name) => async (request, response) => {
    calls.push({ name, hook: request.url, ...JSON.parse(Buffer.concat(await request.toArray())) });
    response.end();
  };
  const config = {
    rings: { default: { shards: 8 } },
    handoff: { hooks: { release: '/release', acquire: '/acquire' } },
  };
  const { nodes, members } = await SETUPS.sidecars(handlerFor, config);
  expect(calls.splice(0)).toMatchObject([{ name: 'a', hook: '/acquire', shards: [0, 1, 2, 3, 4, 5, 6, 7] }]);
  list(nodes, members);
  await settled(...nodes);
  const { shards } = nodes[1].control.handoffControllers.holdings().get('default').held;
  expect(shards.length).toBeGreaterThan(0);
  expect(calls).toMatchObject([
    { name: 'a', hook: '/release', ring: 'default', shards },
    { name: 'b', hook: '/acquire', ring: 'default', shards },
  ]);
});

test('a rolling restart by gossip under load: no overlap, no failure, no double run', async () => {
  const checker = new OwnershipChecker();
  const seed = await freeAddress();
  const gateway = await startNode({ secret: SECRET, membership: { gossip: { listen: seed, join: [seed] } } });
  const start = async (name) => {
    const node = { name, service: await startService(checker.handlerFor(name)) };
    const sidecar = await startNode({
      secret: SECRET,
      node,
      membership: { gossip: { listen: '127.0.0.1:0', join: [seed] } },
    });
    await sidecar.control.joined;
    return sidecar;
  };
  const sidecars = { a: await start('a'), b: await start('b') };
  await checker.underLoad(
    () => [gateway, ...Object.values(sidecars)].map(({ address }) => address),
    async () => {
      for (const [name, old] of Object.entries(sidecars)) {
        delete sidecars[name];
        old.drain();
        await old.drained;
        sidecars[name] = await start(name);
        await checker.moreAnswers();
      }
    },
  );
  expect(checker.violations()).toEqual(NO_VIOLATIONS);
});
