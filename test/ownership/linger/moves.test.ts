import { createServer } from 'node:http';
import { describe, expect, onTestFinished, test } from 'vitest';
import { ETCD, startGateways, useEtcd } from '../../coordination/gateways.ts';
import { echoOf, openSocket, startEchoSockets } from '../../proxy/websocket.ts';
import { KEYS, NO_VIOLATIONS, OwnershipChecker, ownerAmong, settled, startMembers } from '../../support/cluster.ts';
import { freeAddress, SECRET, send, startNode, until } from '../../support/nodes.ts';
import { askAdmin, FOUR, lookUp, MOVING, ownerOfThree, SET_UPS, THREE } from './set-ups.ts';

const coordination = useEtcd();
const LONG = { idle: '1h', max: '2h' };
const SHORT = { idle: '200ms' };
const lingering = (linger, ring = {}) => ({ rings: { default: { linger, ...ring } }, handoff: { streamGrace: 0 } });

/** They echo on WebSockets, answer anything else with their name, and note the hooks that they are sent. */
async function startRooms(hooks = []) {
  const start = async (name) => {
    const server = createServer(async (request, response) => {
      const body = `${Buffer.concat(await request.toArray())}`;
      if (request.url.startsWith('/hooks/')) hooks.push({ name, hook: request.url.slice(7), ...JSON.parse(body) });
      response.end(name);
    });
    return { name, ...(await startEchoSockets({ server })) };
  };
  return Promise.all(FOUR.map(start));
}

const entriesOf = (rooms) => rooms.map(({ name, address }) => ({ name, address }));
const whoHas = async (cluster, key) => (await send(cluster.nextEntry(), { key, body: 'say' })).text;
/** Through each entry, and with workers through each of those. */
const allWhoHave = async (cluster, key) => [
  ...new Set(await Promise.all([1, 2, 3, 4].map(() => whoHas(cluster, key)))),
];
/** It does not use the key, and so does not keep it where it is. */
const movedTo = (cluster, key, member) =>
  until(async () => {
    for (const node of cluster.entries)
      expect(await lookUp(node, key)).toEqual(expect.not.objectContaining({ lingering: expect.anything() }));
    expect(await whoHas(cluster, key)).toBe(member);
  });

function kill({ server, sockets }) {
  server.close();
  server.closeAllConnections();
  for (const socket of sockets) socket.terminate();
}

describe.each(Object.keys(SET_UPS))('with %s', (setUp) => {
  const it = test.skipIf(setUp === 'coordinated gateways' && !ETCD);
  const start = async (config, rooms) => SET_UPS[setUp](entriesOf(rooms ?? (await startRooms())), config, coordination);

  it('a key in use stays through a scale-out, whole, and moves once it is idle', async () => {
    const cluster = await start(lingering(SHORT));
    const [live, unused] = MOVING;
    const socket = await openSocket(cluster.nextEntry(), live);
    await cluster.setList(FOUR);

    expect(await whoHas(cluster, unused)).toBe('d');
    expect(await allWhoHave(cluster, live)).toEqual([ownerOfThree(live)]);
    const second = await openSocket(cluster.nextEntry(), live);
    expect(second.owner).toBe(socket.owner);
    for (const node of cluster.entries) {
      const expected = {
        member: socket.owner,
        lingering: { movesTo: 'd', until: expect.stringMatching(/^\d{4}-.*Z$/) },
      };
      expect(await lookUp(node, live)).toMatchObject(expected);
    }

    socket.close();
    expect(await echoOf(second, 'still here')).toBe('still here');
    second.close();
    await movedTo(cluster, live, 'd');
  });

  it('a recent key stays through changes that overlap, also at a member that is taken off the list', async () => {
    const cluster = await start(lingering(LONG));
    const [key, unused] = MOVING.filter((each) => ownerOfThree(each) === 'a');
    const stayingKey = KEYS.find((each) => ownerOfThree(each) === 'a' && !MOVING.includes(each));
    expect(await whoHas(cluster, key)).toBe('a');
    const socket = await openSocket(cluster.entries.at(-1).address, stayingKey);

    for (const names of [FOUR, ['b', 'c', 'd'], ['b', 'c']]) {
      await cluster.setList(names);
      expect(await allWhoHave(cluster, key)).toEqual(['a']);
      expect(await allWhoHave(cluster, stayingKey)).toEqual(['a']);
    }
    expect(await whoHas(cluster, unused)).toBe(ownerAmong(['b', 'c'])(unused));

    await cluster.setList(THREE);
    await movedTo(cluster, key, 'a');
    expect(await echoOf(socket, 'still here')).toBe('still here');
  });

  if (setUp === 'a gateway with workers') return;

  it('a key moves at max even though it is in use', async () => {
    const cluster = await start(lingering({ idle: '1h', max: '300ms' }));
    const socket = await openSocket(cluster.nextEntry(), MOVING[0]);
    await cluster.setList(FOUR);
    expect(await socket.closed).toMatch(/^1012/);
    await movedTo(cluster, MOVING[0], 'd');
  });

  it('a member that dies keeps none, and no request for its keys fails', async () => {
    const rooms = await startRooms();
    const cluster = await start(lingering(LONG), rooms);
    const key = MOVING.find((each) => ownerOfThree(each) === 'b');
    await openSocket(cluster.nextEntry(), key);
    await cluster.setList(['a', 'c', 'd']);
    expect(await whoHas(cluster, key)).toBe('b');
    kill(rooms[1]);
    expect((await send(cluster.nextEntry(), { key })).text).toBe('d');
  });

  it('a key has one owner under load, while lingering begins and ends', async () => {
    const checker = new OwnershipChecker();
    const services = await startMembers(FOUR, checker.handlerFor);
    const cluster = await SET_UPS[setUp](services, lingering({ idle: '1h', max: '150ms' }), coordination);
    await checker.underLoad(
      () => cluster.entries.map(({ address }) => address),
      async () => {
        for (const names of [FOUR, ['c', 'd'], THREE]) {
          await cluster.setList(names);
          await checker.moreAnswers();
        }
        const isEmpty = async (node) => expect(await askAdmin(node, '/v1/members')).not.toHaveProperty('lingering');
        await until(() => Promise.all(cluster.nodes.map(isEmpty)));
      },
    );
    expect(checker.violations()).toEqual(NO_VIOLATIONS);
  });

  if (setUp === 'a gateway before sidecars') return;

  it('a whole shard lingers, and its hooks are called only when it moves', async () => {
    const hooks = [];
    const config = lingering(SHORT, { shards: 16 });
    config.handoff.hooks = { release: '/hooks/release', acquire: '/hooks/acquire' };
    const cluster = await start(config, await startRooms(hooks));
    const [before, after] = [THREE, FOUR].map((names) => ownerAmong(names, { shards: 16 }));
    const key = KEYS.find((each) => after(each) === 'd');
    const socket = await openSocket(cluster.nextEntry(), key);
    const { shard } = await lookUp(cluster.entries[0], key);
    const neighbours = await Promise.all(KEYS.slice(0, 100).map((each) => lookUp(cluster.entries[0], each)));
    const neighbour = neighbours.find((each) => each.shard === shard && each.key !== key).key;
    const calls = () => hooks.filter(({ shards }) => shards.includes(shard)).map(({ name, hook }) => `${hook} ${name}`);

    await cluster.setList(FOUR);
    expect(await allWhoHave(cluster, neighbour)).toEqual([before(key)]);
    expect(calls()).toEqual([`acquire ${before(key)}`]);
    socket.close();
    await movedTo(cluster, neighbour, 'd');
    expect(calls()).toEqual([`acquire ${before(key)}`, `release ${before(key)}`, 'acquire d']);
  });
});

test('a gateway lets go of a key that the sidecar at which it lingers has handed off', async () => {
  const cluster = await SET_UPS['a gateway before sidecars'](entriesOf(await startRooms()), lingering(SHORT));
  const [gateway] = cluster.entries;
  gateway.reconfigure(lingering(LONG));
  const socket = await openSocket(gateway.address, MOVING[0]);
  await cluster.setList(FOUR);
  socket.close();
  await until(async () => expect(await lookUp(cluster.nodes[3], MOVING[0])).toMatchObject({ member: 'd' }));
  expect(await lookUp(gateway, MOVING[0])).toMatchObject({ member: socket.owner });
  expect(await whoHas(cluster, MOVING[0])).toBe('d');
});

test('a request that a survey has held uses up no retry', async () => {
  const checker = new OwnershipChecker();
  const config = { ...lingering({ idle: '1ms' }), forward: { retry: { maxRetries: 0 } } };
  const cluster = await SET_UPS['a gateway'](await startMembers(FOUR, checker.handlerFor), config);
  const [gateway] = cluster.nodes;
  const [plane] = gateway.control.planes;
  const command = plane.command.bind(plane);
  let answer = null;
  // The gate answers the survey at once, and the control plane hears of it only when a request is being held.
  plane.command = (ring, given) => {
    if (given.type !== 'survey') return command(ring, given);
    const { report } = plane.control;
    plane.control.report = (...said) => {
      answer = () => report(...said);
    };
    command(ring, given);
    plane.control.report = report;
  };
  const changed = cluster.setList(FOUR);
  const response = send(gateway.address, { key: MOVING[0], headers: { 'x-id': '1' }, body: 'work' });
  await until(() => expect(plane.ringStates.get('default').gate.waiting).toBe(1));
  answer();
  await changed;
  expect(await response).toMatchObject({ status: 200, text: 'd' });
});

test('what lingers moves when linger is taken out of the config', async () => {
  const cluster = await SET_UPS['a gateway'](entriesOf(await startRooms()), lingering(SHORT));
  const socket = await openSocket(cluster.nextEntry(), MOVING[0]);
  await cluster.setList(FOUR);
  cluster.nodes[0].reconfigure({ rings: {} });
  expect(await socket.closed).toMatch(/^1012/);
  expect(await whoHas(cluster, MOVING[0])).toBe('d');
});

test('a member that fails its health checks keeps its live keys while it answers', async () => {
  const rooms = await startRooms();
  const health = { interval: '20ms', fall: 1 };
  const cluster = await SET_UPS['a gateway'](entriesOf(rooms), { ...lingering(SHORT), health });
  const [live, unused] = KEYS.filter((key) => ownerOfThree(key) === 'a');
  const socket = await openSocket(cluster.nextEntry(), live);
  rooms[0].server.prependListener('request', ({ url }, response) => {
    if (url === '/healthz') response.statusCode = 503;
  });
  await until(async () => expect((await lookUp(cluster.nodes[0], unused)).member).not.toBe('a'));
  expect(await whoHas(cluster, live)).toBe('a');
  expect(await echoOf(socket, 'still here')).toBe('still here');
});

test.skipIf(!ETCD)('what lingers outlasts the leader, and a gateway that joins later follows it', async () => {
  const rooms = entriesOf(await startRooms());
  const shared = coordination();
  const cluster = await SET_UPS['coordinated gateways'](rooms, lingering(SHORT), () => shared);
  const [leader, , last] = cluster.nodes;
  const socket = await openSocket(last.address, MOVING[0]);
  await cluster.setList(FOUR);
  leader.drain();
  await leader.drained;

  const [newcomer] = await startGateways(['g4'], {
    coordination: shared,
    membership: { static: rooms },
    ...lingering(SHORT),
  });
  expect((await send(newcomer.address, { key: MOVING[0] })).text).toBe(socket.owner);
  expect(await echoOf(socket, 'still here')).toBe('still here');
  socket.close();
  await movedTo({ entries: [last], nextEntry: () => newcomer.address }, MOVING[0], 'd');
});

describe('a sidecar that is off the list, with a live key,', () => {
  /** `a` is alone on the list, and has a socket open. The function that it returns starts `b`, which knows only itself. */
  async function start() {
    const rooms = await startRooms();
    const [a, b] = [
      { name: 'a', address: await freeAddress() },
      { name: 'b', address: await freeAddress() },
    ];
    const startOne = (own, { address: service }) =>
      startNode({
        listen: own.address,
        secret: SECRET,
        node: { name: own.name, service },
        membership: { static: [own] },
        ...lingering(LONG),
      });
    const old = await startOne(a, rooms[0]);
    const socket = await openSocket(old.address, 'live');
    const takeOff = async () => {
      old.reconfigure({ membership: { static: [b] } });
      await until(() => expect(old.control.members()).toMatchObject([b]));
    };
    return { socket, takeOff, startNewOwner: () => startOne(b, rooms[1]) };
  }

  test('keeps it from a new owner that starts later, and starts again, though nobody can name it', async () => {
    const { socket, takeOff, startNewOwner } = await start();
    await takeOff();
    for (let starts = 0; starts < 2; starts++) {
      const node = await startNewOwner();
      const answers = await Promise.all(['live', 'unused'].map((key) => send(node.address, { key })));
      expect(answers.map(({ text }) => text)).toEqual(['a', 'b']);
      await node.close();
    }
    expect(await echoOf(socket, 'still here')).toBe('still here');
  });

  test('cuts it if the new owner serves it already, as after a pause', async () => {
    const { socket, takeOff, startNewOwner } = await start();
    const node = await startNewOwner();
    await settled(node);
    await takeOff();
    expect(await socket.closed).toBe('1006');
    expect((await send(node.address, { key: 'live' })).text).toBe('b');
  });
});

test('a member that takes connections and does nothing with them, as a frozen one does, keeps no key', async () => {
  const rooms = await startRooms();
  const health = { type: 'tcp', timeout: '200ms' };
  const cluster = await SET_UPS['a gateway'](entriesOf(rooms), { ...lingering(LONG), health });
  const key = MOVING.find((each) => ownerOfThree(each) === 'a');
  await whoHas(cluster, key);
  const ignored = [];
  onTestFinished(() => ignored.map((socket) => socket.destroy()));
  rooms[0].server.removeAllListeners('connection').on('connection', (socket) => ignored.push(socket));
  await cluster.setList(['b', 'c', 'd']);
  await movedTo(cluster, key, 'd');
});

/** Takes as long as a drain does that has nothing to wait for. */
async function drainOfIdleNode() {
  const node = await startNode({ membership: { static: ['127.0.0.1:1'] } });
  node.drain();
  await node.drained;
}

describe('a sidecar that drains', () => {
  const key = KEYS.find((each) => ownerOfThree(each) === 'b');

  async function drainWithSocket(config, isListed) {
    const cluster = await SET_UPS.sidecars(entriesOf(await startRooms()), { ...lingering(SHORT), ...config });
    const [entry, draining] = cluster.nodes;
    const socket = await openSocket(entry.address, key);
    if (!isListed) await cluster.setList(['a', 'c']);
    draining.drain();
    return { entry, draining, socket };
  }

  test.each([false, true])('serves its live keys until they are idle (still listed: %s)', async (isListed) => {
    const { entry, draining, socket } = await drainWithSocket({}, isListed);
    // By then a drain without live keys would have ended this stream.
    await drainOfIdleNode();
    expect((await send(entry.address, { key })).text).toBe('b');
    expect(await echoOf(socket, 'still here')).toBe('still here');
    socket.close(1000);
    await draining.drained;
    expect(await socket.closed).toBe('1000');
  });

  test.for(['gossip', 'etcd'])(
    'leaves a list by %s at once, and stops when its live keys are idle',
    async (source, { skip }) => {
      skip(source === 'etcd' && !ETCD);
      const [seed, etcd] = [await freeAddress(), source === 'etcd' && coordination()];
      const nodes = [];
      for (const { name, address } of (await startRooms()).slice(0, 3)) {
        const membership = etcd || { gossip: { listen: name === 'a' ? seed : '127.0.0.1:0', join: [seed] } };
        nodes.push(
          await startNode({ secret: SECRET, node: { name, service: address }, membership, ...lingering(SHORT) }),
        );
      }
      const sizes = () => nodes.map(({ control }) => control.rings().get('default').members.length);
      await until(() => expect(sizes()).toEqual([3, 3, 3]));
      await settled(...nodes);
      const [a, b, c] = nodes;
      const socket = await openSocket(a.address, key);
      b.drain();
      await until(() => expect(sizes()).toEqual([2, 2, 2]));

      const unused = KEYS.findLast((each) => ownerOfThree(each) === 'b');
      expect((await send(c.address, { key: unused })).text).toBe(ownerAmong(['a', 'c'])(unused));
      for (const { address } of nodes) expect((await send(address, { key })).text).toBe('b');
      socket.close(1000);
      await b.drained;
      expect(await socket.closed).toBe('1000');
      expect((await send(c.address, { key })).text).toBe(ownerAmong(['a', 'c'])(key));
    },
  );

  test('hands them off within drain.timeout', async () => {
    const { entry, draining, socket } = await drainWithSocket({ drain: { timeout: '1500ms' } }, false);
    expect(await socket.closed).toMatch(/^1012/);
    await draining.drained;
    expect((await send(entry.address, { key })).text).toBe(ownerAmong(['a', 'c'])(key));
  });
});
