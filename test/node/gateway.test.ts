import { once } from 'node:events';
import { request } from 'node:http';
import { describe, expect, test } from 'vitest';
import { echo, holdingService, KEYS, keyOwnedBy, ownerAmong, startMembers } from '../support/cluster.ts';
import { freeAddress, send, startNode, startService, until } from '../support/nodes.ts';

const NAMES = ['a', 'b', 'c'];
const QUICK = { retry: { schedule: [0, 1] } };

async function gateway(config = {}, names = NAMES, handlerFor = echo) {
  return startNode({ membership: { static: await startMembers(names, handlerFor) }, ...config });
}

function expectProblem(response, status, code) {
  expect(response.headers['content-type']).toBe('application/problem+json');
  expect(response.headers['proxy-status']).toMatch(/^ringhop; error=[a-z_]+/);
  expect([response.status, response.json()]).toMatchObject([status, { status, code }]);
}

describe('routing', () => {
  test('each key goes to its owner, who is named in the answer', async () => {
    const { address } = await gateway();
    const owner = ownerAmong(NAMES);
    for (const key of KEYS.slice(0, 20)) {
      const response = await send(address, { key });
      expect([response.owner, response.json().name]).toEqual([owner(key), owner(key)]);
    }
  });

  test('a key has one owner whichever source it comes from', async () => {
    const routes = [
      { path: '/rooms/:id/*', key: 'param:id' },
      { key: ['header:x-key', 'query:k', 'cookie:k', 'json:/k'] },
    ];
    const { address } = await gateway({ routes });
    for (const key of ['José', 'Zoë', '房间', 'a b']) {
      const escaped = encodeURIComponent(key);
      const answers = await Promise.all([
        send(address, { path: `/rooms/${escaped}/x` }),
        send(address, { key: Buffer.from(key).toString('latin1') }),
        send(address, { path: `/?k=${escaped}` }),
        send(address, { headers: { cookie: `k=${escaped}` } }),
        send(address, { body: JSON.stringify({ k: key }) }),
      ]);
      expect(answers.map(({ owner }) => owner)).toEqual(Array(5).fill(ownerAmong(NAMES)(key)));
      expect(answers[4].json().body).toBe(JSON.stringify({ k: key }));
    }
  });

  test('the service is told the shard, and never what a client claims', async () => {
    const node = await gateway({ rings: { default: { shards: 16 } } });
    const { headers } = (
      await send(node.address, { key: 'k', headers: { 'x-ringhop-shard': '99', 'x-ringhop-epoch': '7' } })
    ).json();
    expect(headers['x-ringhop-shard']).toBe(`${node.control.rings().get('default').position('k')}`);
    expect(headers['x-ringhop-epoch']).toBeUndefined();
  });

  test('its own errors are problem documents', async () => {
    const routes = [{ path: '/keyed', key: ['header:x-key', 'json:/k'] }];
    const { address } = await gateway({ routes, limits: { keyBytes: 8, jsonBodyBytes: 32 } });
    expectProblem(await send(address, { path: '/other' }), 404, 'no_route');
    expectProblem(await send(address, { path: '/keyed' }), 400, 'missing_key');
    expectProblem(await send(address, { path: '/keyed', key: '123456789' }), 400, 'bad_key');
    expectProblem(await send(address, { path: '/keyed', body: 'x'.repeat(33) }), 413, 'body_too_large');
  });

  test('gateways that point at each other end in 508', async () => {
    const [one, two] = [await freeAddress(), await freeAddress()];
    await startNode({ listen: one, membership: { static: [two] } });
    await startNode({ listen: two, membership: { static: [one] } });
    expectProblem(await send(one, { key: 'k' }), 508, 'loop');
  });
});

describe('failures', () => {
  test('nobody reachable is 503, and says that the request did not run', async () => {
    const { address } = await startNode({ membership: { static: [await freeAddress()] }, forward: QUICK });
    const response = await send(address, { key: 'k', body: 'x' });
    expectProblem(response, 503, 'unreachable');
    expect(response.json().mayHaveRun).toBe(false);
  });

  test('after a reset a GET is retried and a POST is not', async () => {
    const methods = [];
    const { address } = await gateway({ forward: QUICK }, ['a'], () => (incoming) => {
      methods.push(incoming.method);
      incoming.socket.destroy();
    });
    expectProblem(await send(address, { key: 'k', body: 'x' }), 502, 'failed_after_send');
    expectProblem(await send(address, { key: 'k' }), 502, 'failed_after_send');
    expect(methods).toEqual(['POST', 'GET', 'GET', 'GET']);
  });

  test('a POST waits for a member that is not up yet', async () => {
    const member = await freeAddress();
    const node = await startNode({ membership: { static: [member] } });
    const retried = [...node.control.planes][0].forwarder.next('retryAttempt');
    const pending = send(node.address, { key: 'k', body: 'once' });
    await retried;
    await startService(echo('late'), member);
    expect((await pending).json()).toMatchObject({ name: 'late', body: 'once' });
  });

  test('a change of the ring wakes a waiting retry', async () => {
    const node = await startNode({
      membership: { static: [await freeAddress()] },
      forward: { timeout: '10m', retry: { schedule: [0, '5m'] } },
    });
    const retried = [...node.control.planes][0].forwarder.next('retryAttempt');
    const pending = send(node.address, { key: 'k', body: 'x' });
    await retried;
    node.reconfigure({ membership: { static: await startMembers(['new']) } });
    expect((await pending).owner).toBe('new');
  });

  test('no answer in time is 504, and the request to the service is closed', async () => {
    const service = holdingService();
    const { address } = await gateway({ forward: { timeout: '300ms' } }, ['a'], service.handlerFor);
    expectProblem(await send(address, { key: 'k', path: '/hold' }), 504, 'deadline');
    await until(() => expect(service.held.every(({ destroyed }) => destroyed)).toBe(true));
  });

  test('a client that leaves cancels the attempt, and nothing stays counted', async () => {
    const service = holdingService();
    const node = await gateway({}, ['a'], service.handlerFor);
    const client = request(`http://${node.address}/hold`, { headers: { 'x-key': 'k' } })
      .on('error', () => {})
      .end();
    await until(() => expect(service.held).toHaveLength(1));
    client.destroy();
    await once(service.held[0], 'close');
    const [plane] = node.control.planes;
    expect([plane.forwarder.inflight, plane.open.count, plane.ringStates.get('default').gate.open]).toEqual([0, 0, 0]);
  });

  test.each([421, 503])("a service's own %i is an answer", async (status) => {
    let calls = 0;
    const { address } = await gateway(
      {},
      ['a'],
      () => (_, response) => response.writeHead(status).end(`mine ${++calls}`),
    );
    expect(await send(address, { key: 'k' })).toMatchObject({ status, text: 'mine 1' });
  });
});

describe('health checks', () => {
  test('many members that fail at once make few changes', async () => {
    const port = (await freeAddress()).split(':')[1];
    const members = Array.from({ length: 60 }, (_, index) => `127.0.0.${index + 1}:${port}`);
    const node = await startNode({ membership: { static: members.slice(0, 1) }, health: { type: 'tcp' } });
    let changes = 0;
    node.control.events.on('membersChanged', () => changes++);
    node.reconfigure({ membership: { static: members } });
    await until(() => expect(node.control.members().filter(({ status }) => status === 'unhealthy')).toHaveLength(60));
    expect(changes).toBeGreaterThan(0);
    expect(changes).toBeLessThan(15);
  });

  test.each([
    ['exclusive', 'b'],
    ['pinned', 'a'],
  ])('a member that fails them on an %s ring leaves its key with %s', async (ownership, expected) => {
    let failing = false;
    const node = await gateway(
      { health: { interval: '20ms', fall: 1, rise: 1 }, rings: { default: { ownership } } },
      ['a', 'b'],
      (name) => (incoming, response) =>
        response.writeHead(failing && name === 'a' && incoming.url === '/healthz' ? 500 : 200).end(),
    );
    const key = keyOwnedBy('a', ['a', 'b']);
    const statuses = () => node.control.members().map(({ status }) => status);
    failing = true;
    await until(() => expect(statuses()).toEqual(['unhealthy', 'alive']));
    expect((await send(node.address, { key })).owner).toBe(expected);
    failing = false;
    await until(() => expect(statuses()).toEqual(['alive', 'alive']));
    expect((await send(node.address, { key })).owner).toBe('a');
  });
});
