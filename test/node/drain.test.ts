import { once } from 'node:events';
import { connect } from 'node:net';
import { describe, expect, onTestFinished, test } from 'vitest';
import {
  echo,
  holdingService,
  keyOwnedBy,
  NO_VIOLATIONS,
  OwnershipChecker,
  settled,
  startMembers,
  startSidecars,
} from '../support/cluster.ts';
import { startEtcd } from '../support/etcd.mjs';
import { freeAddress, SECRET, send, startNode, startService, until } from '../support/nodes.ts';
import { findProgram } from '../support/programs.ts';

const NAMES = ['a', 'b'];
const keyOfB = keyOwnedBy('b', NAMES);
const hasEtcd = Boolean(findProgram('etcd'));
const statuses = ({ control }) => control.members().map(({ status }) => status);
const planeOf = ({ control }) => [...control.planes][0];

async function stop(node) {
  node.drain();
  await node.drained;
}

const SOURCES = {
  async gossip() {
    const seed = await freeAddress();
    return (name) => ({ gossip: { listen: name === 'a' ? seed : '127.0.0.1:0', join: [seed] } });
  },
  async etcd() {
    const etcd = await startEtcd();
    onTestFinished(() => etcd.stop());
    return () => ({ etcd: { endpoints: [etcd.url] } });
  },
};

/** Sidecars `a` and `b`, which list themselves. */
async function startPair(source, config, handlerFor = echo) {
  const membershipOf = await SOURCES[source]();
  const start = async (name) => {
    const node = { name, service: await startService(handlerFor(name)) };
    const sidecar = await startNode({ secret: SECRET, node, membership: membershipOf(name), ...config });
    await sidecar.control.joined;
    return sidecar;
  };
  const [a, b] = [await start('a'), await start('b')];
  await until(() => expect(statuses(a)).toEqual(['alive', 'alive']));
  await settled(a, b);
  return { a, b, start };
}

describe('on a static list', () => {
  const restart = async (old, members, config) => {
    const { name, service, advertise: listen } = old.control.config.node;
    await stop(old);
    return startNode({ listen, secret: SECRET, node: { name, service }, membership: { static: members }, ...config });
  };

  const slowRetries = { forward: { timeout: '2m', retry: { schedule: ['1m'] } } };

  /** Resolves once the first attempt has failed. */
  async function sendAndFailOnce(node) {
    const answer = send(node.address, { key: keyOfB, body: 'x' });
    const { forwarder } = planeOf(node);
    await until(() => expect([forwarder.inflight, forwarder.counts.at('b')]).toEqual([1, 0]));
    return { answer };
  }

  test('a draining sidecar serves its own keys to late requests', async () => {
    const { nodes } = await startSidecars(NAMES);
    await settled(nodes.a, nodes.b);
    nodes.b.drain();
    await until(async () => {
      const { status, headers } = await send(nodes.b.address, { key: keyOfB, headers: { connection: 'keep-alive' } });
      expect([status, headers.connection]).toEqual([200, 'close']);
    });
  });

  test('a restart under load fails no request that comes through a peer', async () => {
    const checker = new OwnershipChecker();
    const config = { drain: { timeout: '2s' } };
    const { nodes, members } = await startSidecars(NAMES, { handlerFor: checker.handlerFor, ...config });
    await checker.underLoad(
      () => [nodes.a.address],
      () => restart(nodes.b, members, config),
    );
    expect(checker.violations()).toEqual(NO_VIOLATIONS);
  });

  test('a request for a member that is away is retried as soon as it is back', async () => {
    const { nodes, members } = await startSidecars(NAMES, slowRetries);
    await stop(nodes.b);
    const { answer } = await sendAndFailOnce(nodes.a);
    await restart(nodes.b, members);
    expect((await answer).owner).toBe('b');
  });

  test('a request that its new owner refused is retried as soon as that has the list', async () => {
    const { nodes, members } = await startSidecars(NAMES, { listed: ['a'], ...slowRetries });
    nodes.a.reconfigure({ membership: { static: members } });
    const { answer } = await sendAndFailOnce(nodes.a);
    nodes.b.reconfigure({ membership: { static: members } });
    expect((await answer).owner).toBe('b');
  });
});

test('connections that are new when the port closes are still served', async () => {
  const node = await startNode({ membership: { static: await startMembers(['a']) } });
  const [host, port] = node.address.split(':');
  const sockets = Array.from({ length: 20 }, () => connect(Number(port), host));
  await Promise.all(sockets.map((socket) => once(socket, 'connect')));
  const finished = planeOf(node).finish(10_000);
  await until(() => expect(send(node.address, { key: 'k' })).rejects.toThrow());
  for (const socket of sockets) socket.write('GET / HTTP/1.1\r\nhost: x\r\nx-key: k\r\n\r\n');
  const answers = await Promise.all(sockets.map(async (socket) => (await socket.toArray()).join('').slice(0, 12)));
  expect(new Set(answers)).toEqual(new Set(['HTTP/1.1 200']));
  await finished;
});

describe.each(Object.keys(SOURCES).filter((source) => source !== 'etcd' || hasEtcd))('with %s', (source) => {
  const config = {
    rings: { data: { ownership: 'pinned' } },
    routes: [{ path: '/data', key: 'header:x-key', ring: 'data' }, { key: 'header:x-key' }],
  };

  test('a drain moves no key of a pinned ring, and the others as usual', async () => {
    const { a, b, start } = await startPair(source, config);
    await stop(b);
    await until(() => expect(statuses(a)).toEqual(['alive', 'faulty']));
    const pinned = send(a.address, { key: keyOfB, path: '/data', body: 'x' });
    expect((await send(a.address, { key: keyOfB })).owner).toBe('a');
    await start('b');
    expect((await pinned).owner).toBe('b');
  });

  test('with drain.pinned: leave, it moves them too', async () => {
    const { a, b } = await startPair(source, { ...config, drain: { pinned: 'leave' } });
    await stop(b);
    expect((await send(a.address, { key: keyOfB, path: '/data' })).owner).toBe('a');
  });
});

test.runIf(hasEtcd)('with etcd the service sees an epoch that rises each time its key changes hands', async () => {
  const { a, b, start } = await startPair('etcd');
  const epochAt = async (owner) => {
    const { name, headers } = (await send(a.address, { key: keyOfB, headers: { 'x-ringhop-epoch': '1' } })).json();
    expect(name).toBe(owner);
    return Number(headers['x-ringhop-epoch']);
  };
  const first = await epochAt('b');
  expect(await epochAt('b')).toBe(first);
  await stop(b);
  const second = await epochAt('a');
  await start('b');
  const third = await until(() => epochAt('b'));
  expect([first > 1, second > first, third > second]).toEqual([true, true, true]);
});

describe('a member that fails the health checks of a gateway', () => {
  async function failHealthChecks(answerCheck) {
    const service = holdingService();
    let failing = false;
    const members = await startMembers(NAMES, (name) => (request, response) => {
      if (request.url !== '/healthz') service.handlerFor(name)(request, response);
      else if (failing && name === 'b') answerCheck(response);
      else response.end();
    });
    const health = { interval: '20ms', timeout: '1s', fall: 1 };
    const node = await startNode({ membership: { static: members }, health, handoff: { timeout: '1m' } });
    const open = send(node.address, { key: keyOfB, path: '/hold', body: 'x' });
    await until(() => expect(service.held).toHaveLength(1));
    failing = true;
    await until(() => expect(statuses(node)).toEqual(['alive', 'unhealthy']));
    return { node, service, open, next: send(node.address, { key: keyOfB }) };
  }

  test('finishes what it has open, if it still answers them', async () => {
    const { node, service, open, next } = await failHealthChecks((response) => response.writeHead(503).end());
    await until(() => expect(planeOf(node).ringStates.get('default').gate.waiting).toBe(1));
    service.release();
    expect([(await open).text, (await next).text]).toEqual(['released', 'a']);
  });

  test('is not waited for, if it has gone silent', async () => {
    const { open, next } = await failHealthChecks(() => {});
    expect([(await open).status, (await next).text]).toEqual([502, 'a']);
  });
});
