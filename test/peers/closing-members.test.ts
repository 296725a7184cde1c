import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { describe, expect, test } from 'vitest';
import { RinghopError } from '../../src/common/errors.ts';
import { Keyring } from '../../src/common/keyring.ts';
import { problemOf } from '../../src/http/problem.ts';
import { ClosingMembers } from '../../src/peers/closing-members.ts';
import { member } from '../forward/rig.ts';
import { echo, keyOwnedBy, settled, startSidecars } from '../support/cluster.ts';
import { FakeClock } from '../support/fake-clock.ts';
import { freeAddress, SECRET, send, spawnNode, startNode, startService, until } from '../support/nodes.ts';

const NAMES = ['a', 'b'];
const keyOfB = keyOwnedBy('b', NAMES);

describe('on a notice that a member is closing', () => {
  /** The member gives these answers in turn; the last repeats. */
  function setUp(...answers) {
    const clock = new FakeClock();
    const log = [];
    let finishRequests = () => {};
    const underWay = new Promise((resolve) => {
      finishRequests = resolve;
    });
    const plane = {
      suspend: () => log.push('suspend') && underWay,
      resume: () => log.push(`resume at ${clock.now()}`),
      memberReady: () => log.push('ready'),
    };
    const statusOf = async () => (answers.length > 1 ? answers.shift() : answers[0]);
    const closing = new ClosingMembers({ clock, planes: [plane], statusOf });
    const check = () => void closing.check(member('b')).then(() => log.push('confirmed'));
    return { clock, log, closing, check, finishRequests };
  }

  test.each(['open', 'closed', 'unknown'])('nothing changes if its port is %s', async (status) => {
    const { clock, log, check } = setUp(status);
    check();
    await clock.advanceAsync(1000);
    expect(log).toEqual(['confirmed']);
  });

  test('it is confirmed only when no request is on its way, and once for all who say so', async () => {
    const { clock, log, check, finishRequests } = setUp('unknown', 'closing');
    check();
    check();
    await clock.advanceAsync(500);
    expect(log).toEqual(['suspend']);
    finishRequests();
    await clock.advanceAsync(0);
    expect(log).toEqual(['suspend', 'confirmed', 'confirmed']);
  });

  test('it is asked again if the notice came after a question had left', async () => {
    const { clock, log, check } = setUp('open', 'closing');
    check();
    check();
    await clock.advanceAsync(500);
    expect(log.toSorted()).toEqual(['confirmed', 'suspend']);
  });

  test.each([
    ['its port has closed', ['closing', 'unknown', 'closed'], ['resume at 200']],
    ['its next process answers', ['closing', 'open'], ['resume at 100']],
    ['ten seconds have passed', ['closing'], ['resume at 10000']],
  ])('it is sent nothing until %s', async (_, answers, end) => {
    const { clock, log, check } = setUp(...answers);
    check();
    await clock.advanceAsync(20_000);
    expect(log).toEqual(['suspend', ...end, 'confirmed']);
  });

  test('requests are woken for its next process only once they can reach it', async () => {
    const { clock, log, closing, check } = setUp('closing', 'open');
    check();
    await clock.advanceAsync(50);
    closing.memberReady('b');
    await clock.advanceAsync(50);
    expect(log).toEqual(['suspend', 'resume at 100', 'ready', 'confirmed']);
  });
});

/**
 * Stands before a node's port, and makes the instant of its closing last: it resets each connection
 * that the port refuses. `lost` has the requests that met this.
 */
async function startSlowClosingPort(target) {
  const [host, port] = target.split(':');
  const lost = [];
  const server = createServer(async (client) => {
    client.on('error', () => {});
    const node = connect(Number(port), host).on('error', () => {});
    if (await once(node, 'connect').catch(() => false)) {
      client.pipe(node).pipe(client);
      // `pipe` passes an end on but not a reset, and the peer would keep a dead connection in its pool.
      node.on('error', () => client.destroy());
    } else {
      client.once('data', (bytes) => {
        if (!bytes.includes('/.well-known/ringhop/')) lost.push(`${bytes}`.split('\r\n')[0]);
        client.resetAndDestroy();
      });
    }
  });
  return { address: await startService(server), lost };
}

test.each([1, 2])(
  'with %i workers, a peer with nothing to send is told, and no POST meets the port',
  async (workers) => {
    const [listenA, listenB] = [await freeAddress(), await freeAddress()];
    const port = await startSlowClosingPort(listenB);
    const listed = [
      { name: 'a', address: listenA },
      { name: 'b', address: port.address },
    ];
    const forward = { retry: { schedule: ['20ms'], maxRetries: 20 } };
    const shared = { secret: SECRET, membership: { static: listed }, forward, workers };
    const nodeOf = async (name) => ({ name, service: await startService(echo(name)) });
    const b = await spawnNode({
      ...shared,
      listen: listenB,
      node: { ...(await nodeOf('b')), advertise: port.address },
    });
    const a = await spawnNode({ ...shared, listen: listenA, node: await nodeOf('a') });
    const post = () => send(a.address, { key: keyOfB, body: 'x' });
    await until(async () => expect((await post()).owner).toBe('b'));
    b.child.kill('SIGTERM');
    await b.exited;
    expect([(await post()).json().mayHaveRun, port.lost]).toEqual([false, []]);
  },
);

test('a closing node refuses forwarded requests, and says that it is closing, until its peers confirm', async () => {
  const notices = [];
  const peer = await startService((request, response) =>
    request.url.endsWith('/closing') ? notices.push(response) : response.end(),
  );
  const listen = await freeAddress();
  const listed = [
    { name: 'a', address: peer },
    { name: 'b', address: listen },
  ];
  const node = { name: 'b', service: await startService(echo('b')) };
  const rings = { default: { ownership: 'pinned' } };
  const b = await spawnNode({ listen, node, rings, membership: { static: listed } });
  const status = { path: '/.well-known/ringhop/status', headers: { 'x-ringhop-proof': 'none' }, body: '{"v":1}' };
  const forwarded = { key: keyOfB, headers: { 'x-ringhop-forwarded': 'v=1' }, body: 'x' };
  const seen = async () => [(await send(listen, status)).json().closing, (await send(listen, forwarded)).json().code];
  expect(await seen()).toEqual([false, undefined]);
  b.child.kill('SIGTERM');
  await until(() => expect(notices).toHaveLength(1));
  expect(await seen()).toEqual([true, 'draining']);
  notices[0].end();
  expect([await b.exited, b.logs.filter(({ code }) => code === 'draining')]).toEqual([0, []]);
});

test.each([1, 2])(
  'a gateway with %i workers that is refused sends nothing until the member is back',
  async (workers) => {
    const state = { closing: true, posts: 0, questions: 0 };
    const address = await startService((request, response) => {
      if (request.url.endsWith('/status')) {
        state.questions++;
        return response.writeHead(200, { 'x-ringhop-proof': 'none' }).end(`{"v":1,"closing":${state.closing}}`);
      }
      state.posts++;
      if (!state.closing) return response.end();
      const refusal = problemOf(new RinghopError('draining', 'this node is stopping'));
      response.writeHead(503, [...refusal.headers, 'x-ringhop-fault', 'unreachable']).end(refusal.body);
    });
    const forward = { retry: { maxRetries: 0 } };
    const gateway = await spawnNode({ membership: { static: [{ name: 'b', address }] }, forward, workers });
    const post = async () => (await send(gateway.address, { key: 'k', body: 'x' })).status;
    expect(await post()).toBe(503);
    await until(() => expect(state.questions).toBeGreaterThan(1));
    expect([await post(), await post(), state.posts]).toEqual([503, 503, 1]);
    state.closing = false;
    await until(async () => expect(await post()).toBe(200));
  },
);

describe('a notice', () => {
  const notify = (node, body, secret) => {
    const headers = { 'x-ringhop-proof': secret ? new Keyring([secret], 'closing').sign(body) : 'none' };
    return send(node.address, { path: '/.well-known/ringhop/closing', headers, body });
  };

  test('that the member does not confirm changes nothing', async () => {
    const { nodes } = await startSidecars(NAMES, { secret: undefined, forward: { retry: { maxRetries: 0 } } });
    await settled(nodes.a, nodes.b);
    expect((await notify(nodes.a, '{"v":1,"name":"b"}')).status).toBe(200);
    expect((await send(nodes.a.address, { key: keyOfB, body: 'x' })).owner).toBe('b');
  });

  test.each([
    ['{"v":1,"name":"nobody"}', SECRET, 200],
    ['{"v":1,"name":"b"}', 'another secret', 403],
    ['{"v":2,"name":"b"}', SECRET, 403],
    ['null', SECRET, 403],
    ['{', SECRET, 403],
  ])('%s signed with "%s" gets %i', async (body, secret, status) => {
    const node = await startNode({ secret: SECRET, membership: { static: [{ name: 'b', address: 'unix:/none' }] } });
    expect((await notify(node, body, secret)).status).toBe(status);
  });
});
