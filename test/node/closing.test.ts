import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { describe, expect, test } from 'vitest';
import { Keyring } from '../../src/keyring.ts';
import { ClosingMembers } from '../../src/node/closing-members.ts';
import { member } from '../forward/rig.ts';
import { echo, keyOwnedBy, settled, startSidecars } from '../support/cluster.ts';
import { FakeClock } from '../support/fake-clock.ts';
import { freeAddress, SECRET, send, spawnNode, startNode, startService, until } from '../support/nodes.ts';

const NAMES = ['a', 'b'];
const keyOfB = keyOwnedBy('b', NAMES);

describe('on word that a member is closing', () => {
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
 * Stands before a node's port, and makes the instant of its closing last: until `release`, it resets each connection
 * that the port refuses. `lost` has the requests that met this.
 */
async function startSlowClosingPort(target) {
  const [host, port] = target.split(':');
  const lost = [];
  let resets = 0;
  const server = createServer(async (client) => {
    client.on('error', () => {});
    const node = connect(Number(port), host).on('error', () => {});
    if (await once(node, 'connect').catch(() => false)) client.pipe(node).pipe(client);
    else {
      client.once('data', (bytes) => {
        if (!bytes.includes('/.well-known/ringhop/')) lost.push(`${bytes}`.split('\r\n')[0]);
        resets++;
        client.resetAndDestroy();
      });
    }
  });
  return { address: await startService(server), lost, resets: () => resets, release: () => server.close() };
}

describe('no POST meets the closing port of a member that stays listed', () => {
  async function setUp(isSidecar, workers) {
    const [listenA, listenB] = [await freeAddress(), await freeAddress()];
    const port = await startSlowClosingPort(listenB);
    const listed = [...(isSidecar ? [{ name: 'a', address: listenA }] : []), { name: 'b', address: port.address }];
    const forward = { timeout: '2m', retry: { schedule: ['20ms'], maxRetries: 100 } };
    const shared = { secret: SECRET, membership: { static: listed }, forward, workers, drain: { timeout: '6s' } };
    const nodeOf = async (name) => ({ name, service: await startService(echo(name)) });
    const b = await spawnNode({
      ...shared,
      listen: listenB,
      node: { ...(await nodeOf('b')), advertise: port.address },
    });
    const a = await spawnNode({ ...shared, listen: listenA, ...(isSidecar && { node: await nodeOf('a') }) });
    const post = () => send(a.address, { key: keyOfB, body: 'x' });
    expect((await post()).owner).toBe('b');
    return { b, port, post };
  }

  async function expectNoneLost(port, answer) {
    const before = port.resets();
    await until(() => expect(port.resets()).toBeGreaterThan(before + 1));
    port.release();
    expect([(await answer).json().mayHaveRun, port.lost]).toEqual([false, []]);
  }

  test.each([1, 2])('from a peer with %i workers, which is told although it has nothing to send', async (workers) => {
    const { b, port, post } = await setUp(true, workers);
    b.child.kill('SIGTERM');
    await b.exited;
    await expectNoneLost(port, post());
  });

  test('from a gateway, which learns it from a refusal', async () => {
    const { b, port, post } = await setUp(false, 2);
    b.child.kill('SIGTERM');
    const untilRefused = async () => {
      for (;;) {
        const answer = await post();
        if (answer.status !== 200) return answer;
      }
    };
    const answer = untilRefused();
    await b.exited;
    await expectNoneLost(port, answer);
  });
});

describe('a notice', () => {
  const notify = (node, body, secret) => {
    const headers = { 'x-ringhop-proof': secret ? new Keyring([secret], 'closing').sign(body) : 'none' };
    return send(node.address, { path: '/.well-known/ringhop/closing', headers, body });
  };

  test('that the member does not bear out changes nothing', async () => {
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
