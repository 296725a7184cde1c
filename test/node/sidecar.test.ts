import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { ForwardedProof } from '../../src/http/forwarded.ts';
import { echo, KEYS, keyOwnedBy, OwnershipChecker, ownerAmong, startSidecars } from '../support/cluster.ts';
import { freeAddress, SECRET, send, startNode, startService, until } from '../support/nodes.ts';

const NAMES = ['a', 'b'];
const keyOfB = keyOwnedBy('b', NAMES);

test('any sidecar reaches the same owner, and the service sees no proof between peers', async () => {
  const { nodes } = await startSidecars(['a', 'b', 'c']);
  for (const key of KEYS.slice(0, 6)) {
    for (const { address } of Object.values(nodes)) {
      const response = await send(address, { key, body: 'hello' });
      const { name, body, headers } = response.json();
      expect([response.owner, name, body]).toEqual([name, ownerAmong(['a', 'b', 'c'])(key), 'hello']);
      expect(Object.keys(headers).filter((header) => header.startsWith('x-ringhop'))).toEqual(['x-ringhop-timeout']);
      expect(headers.via).toBe(address === nodes[name].address ? '1.1 ringhop' : '1.1 ringhop, 1.1 ringhop');
    }
  }
});

describe('a request that says it was forwarded', () => {
  test.each(['exclusive', 'pinned', 'preferred'])('cannot choose the member of an %s ring', async (ownership) => {
    const { nodes } = await startSidecars(NAMES, { rings: { default: { ownership } } });
    for (const claim of [
      '1',
      new ForwardedProof(['another secret']).sign('a'),
      new ForwardedProof([SECRET]).sign('b'),
    ]) {
      const response = await send(nodes.a.address, { key: keyOfB, headers: { 'x-ringhop-forwarded': claim } });
      expect([response.status, response.json().code]).toEqual([421, 'misdirected']);
    }
  });

  test('is served by any member of a preferred ring once it proves the secret', async () => {
    const { nodes } = await startSidecars(NAMES, { rings: { default: { ownership: 'preferred' } } });
    const headers = { 'x-ringhop-forwarded': new ForwardedProof([SECRET]).sign('a') };
    expect((await send(nodes.a.address, { key: keyOfB, headers })).owner).toBe('a');
  });

  test('is given up when its time has run out', async () => {
    const { nodes } = await startSidecars(NAMES);
    const headers = { 'x-ringhop-forwarded': '1', 'x-ringhop-timeout': '0' };
    expect((await send(nodes.b.address, { key: keyOfB, headers })).status).toBe(504);
  });
});

test('while two lists disagree the sender gets 421, and retries until they agree', async () => {
  const { nodes, members } = await startSidecars(NAMES, { listed: ['a'] });
  nodes.a.reconfigure({ membership: { static: members } });
  const retried = [...nodes.a.control.planes][0].forwarder.next('retryAttempt');
  const pending = send(nodes.a.address, { key: keyOfB, body: 'once' });
  expect((await retried).fault.kind).toBe('misdirected');
  nodes.b.reconfigure({ membership: { static: members } });
  expect((await pending).json()).toMatchObject({ name: 'b', body: 'once' });
});

test("a retry is rerouted to the sender's own service", async () => {
  const a = { name: 'a', address: await freeAddress() };
  const node = await startNode({
    listen: a.address,
    node: { service: await startService(echo('a')) },
    membership: { static: [a, { name: 'b', address: await freeAddress() }] },
  });
  const retried = [...node.control.planes][0].forwarder.next('retryAttempt');
  const pending = send(a.address, { key: keyOfB, body: 'x' });
  await retried;
  node.reconfigure({ membership: { static: [a] } });
  expect((await pending).json().name).toBe('a');
});

test('retries do not multiply across hops', async () => {
  let calls = 0;
  const handlerFor = () => (request) => {
    calls++;
    request.socket.destroy();
  };
  const { nodes } = await startSidecars(NAMES, { handlerFor, forward: { retry: { schedule: [0, 1, 1] } } });
  expect((await send(nodes.a.address, { key: keyOfB })).status).toBe(502);
  expect(calls).toBe(4);
  expect((await send(nodes.a.address, { key: keyOfB, body: 'x' })).status).toBe(502);
  expect(calls).toBe(5);
});

test('a sidecar joins by gossip only once its service is up, and leaves the ring while it is down', async () => {
  const [seed, own] = [await freeAddress(), await freeAddress()];
  let up = false;
  const service = await startService((_, response) => response.writeHead(up ? 200 : 500).end());
  const gateway = await startNode({ membership: { gossip: { listen: seed, join: [seed] } } });
  const sidecar = await startNode({
    node: { name: 'a', service },
    membership: { gossip: { listen: own, join: [seed] } },
    health: { interval: '20ms', rise: 1, fall: 1 },
  });
  const owners = () =>
    gateway.control
      .rings()
      .get('default')
      .members.map(({ name }) => name);
  await sidecar.control.joined;
  expect(sidecar.control.members()).toEqual([]);
  up = true;
  await until(() => expect(owners()).toEqual(['a']));
  expect((await send(gateway.address, { key: 'k' })).owner).toBe('a');
  up = false;
  await until(() => expect(owners()).toEqual([]));
});

test('messages between nodes are never forwarded, and need the secret', async () => {
  const { nodes } = await startSidecars(NAMES);
  const path = '/.well-known/ringhop/handoff';
  expect((await send(nodes.a.address, { key: 'k', path })).status).toBe(403);
  const forged = await send(nodes.a.address, { key: 'k', path, body: '{"v":1}', headers: { 'x-ringhop-proof': 'x' } });
  expect([forged.status, forged.json().detail]).toEqual([403, expect.stringContaining('secret')]);
  const checksums = { default: nodes.a.control.rings().get('default').checksum };
  expect(await nodes.a.control.peerRings()).toEqual([{ name: 'b', checksums }]);
});

test('sidecars whose services recover together do not each take every key', async () => {
  const checker = new OwnershipChecker();
  let status = 503;
  const handlerFor = (name) => (request, response) =>
    request.url === '/healthz' ? response.writeHead(status).end() : checker.handlerFor(name)(request, response);
  // Each finds its own service up some checks before it finds its peer up.
  const { nodes, members } = await startSidecars(NAMES, { handlerFor, health: { interval: '60ms', rise: 5, fall: 1 } });
  const ringSizes = () => Object.values(nodes).map(({ control }) => control.rings().get('default').members.length);
  await until(() => expect(ringSizes()).toEqual([0, 0]));
  // By then each has found the other idle, which is when it forgets a peer that has left.
  await sleep(1300);
  status = 200;
  await checker.underLoad(
    () => members.map(({ address }) => address),
    () => until(() => expect(ringSizes()).toEqual([2, 2])),
  );
  expect(checker.overlaps).toEqual([]);
});
