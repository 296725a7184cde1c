import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { Agent } from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { echo, holdingService, NO_VIOLATIONS, OwnershipChecker, startMembers } from '../support/cluster.ts';
import { BY_HEADER, CLI, freeAddress, SECRET, send, spawnNode, startService, until } from '../support/nodes.ts';
import { scratchFolder } from '../support/programs.ts';

const workersOf = ({ child: { pid } }) =>
  readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').trim().split(' ').map(Number);

describe.each([1, 2])('with %i worker(s)', (workers) => {
  test('SIGHUP reloads on an open connection, and a bad file changes nothing', async () => {
    const [a, b] = await startMembers(['a', 'b']);
    const node = await spawnNode({ workers, secret: SECRET, membership: { static: [a] } });
    const agent = new Agent({ keepAlive: true, maxSockets: 1 });
    onTestFinished(() => agent.destroy());
    const ask = async () => (await send(node.address, { key: 'k', agent })).owner;
    const socket = () => Object.values(agent.freeSockets)[0][0];
    expect(await ask()).toBe('a');
    const first = socket();

    await node.reconfigure({ membership: { static: [b] }, listen: '127.0.0.1:1' });
    await until(async () => expect(await ask()).toBe('b'));
    expect(node.logs).toContainEqual(expect.objectContaining({ keys: ['listen'] }));
    writeFileSync(node.file, `secret: ${SECRET}\nrotues: []`);
    node.child.kill('SIGHUP');
    await until(() => expect(node.logs.at(-1).reason).toMatch(/proxy\.yaml:2:1.*routes/));
    expect(await ask()).toBe('b');
    expect(socket()).toBe(first);
    expect(JSON.stringify(node.logs)).not.toContain(SECRET);
  });

  test('SIGTERM fails /readyz, serves late requests, finishes what is open and exits 0', async () => {
    const service = holdingService();
    const node = await spawnNode({ workers, membership: { static: await startMembers(['a'], service.handlerFor) } });
    const open = send(node.address, { key: 'k', path: '/hold' });
    await until(() => expect(service.held).toHaveLength(1));
    expect((await send(node.adminAddress, { path: '/readyz' })).status).toBe(200);
    node.child.kill('SIGTERM');
    await until(async () => {
      const { status, headers } = await send(node.address, { key: 'k', headers: { connection: 'keep-alive' } });
      expect([status, headers.connection]).toEqual([200, 'close']);
    });
    expect((await send(node.adminAddress, { path: '/readyz' })).status).toBe(503);
    await until(() => expect(send(node.address, { path: '/.well-known/ringhop/' })).rejects.toThrow());
    service.release();
    expect([(await open).text, await node.exited]).toEqual(['released', 0]);
  });

  test('a port in use is named with its line, and no stack', async () => {
    const file = join(scratchFolder(), 'proxy.yaml');
    const taken = await startService(echo('other'));
    writeFileSync(
      file,
      `admin: false\nlisten: ${taken}\nworkers: ${workers}\nmembership: { static: ["${taken}"] }\nroutes: ${JSON.stringify(BY_HEADER)}`,
    );
    const { status, stderr } = spawnSync(process.execPath, [CLI, 'serve', '-c', file], {
      encoding: 'utf8',
      timeout: 20_000,
    });
    expect([status, stderr]).toEqual([
      1,
      expect.stringMatching(/^\S+proxy\.yaml:2:9: listen: \S+ is already in use.*\n$/),
    ]);
  });
});

describe('workers', () => {
  test('hand keys off as one member, and sum their metrics', async () => {
    const checker = new OwnershipChecker();
    const members = [];
    const nodes = [];
    for (const name of ['a', 'b']) members.push({ name, address: await freeAddress() });
    for (const { name, address } of members) {
      const node = { name, service: await startService(checker.handlerFor(name)) };
      nodes.push(
        spawnNode({ workers: 2, listen: address, secret: SECRET, node, membership: { static: members.slice(0, 1) } }),
      );
    }
    const [a, b] = await Promise.all(nodes);
    await checker.underLoad(
      () => [a.address, b.address],
      async () => {
        for (const next of [members, members.slice(1)]) {
          await Promise.all([a, b].map((node) => node.reconfigure({ membership: { static: next } })));
          await checker.moreAnswers();
        }
      },
    );
    expect(checker.violations()).toEqual(NO_VIOLATIONS);
    const { text } = await send(b.adminAddress, { path: '/metrics' });
    const counted = [...text.matchAll(/^ringhop_requests_total\{.*\} (\d+)$/gm)].reduce(
      (sum, [, n]) => sum + Number(n),
      0,
    );
    expect(counted).toBeGreaterThanOrEqual(Math.floor(checker.answers / 2));
  });

  test('serve every connection that was accepted before the port closed', async () => {
    const node = await spawnNode({
      workers: 2,
      drain: { timeout: '6s' },
      rings: { default: { ownership: 'preferred' } },
      membership: { static: await startMembers(['a']) },
    });
    const signal = (name) => workers.map((pid) => process.kill(pid, name));
    const workers = workersOf(node);
    signal('SIGSTOP');
    const replies = Promise.allSettled(Array.from({ length: 30 }, () => send(node.address, { key: 'k', body: 'x' })));
    try {
      node.child.kill('SIGTERM');
      await until(async () => {
        const socket = connect(Number(node.address.split(':')[1]), '127.0.0.1');
        await expect(once(socket, 'connect').finally(() => socket.destroy())).rejects.toThrow('ECONNREFUSED');
      });
    } finally {
      signal('SIGCONT');
    }
    expect((await replies).map(({ value, reason }) => value?.status ?? reason)).toEqual(Array(30).fill(200));
    expect(await node.exited).toBe(0);
  }, 30_000);

  test('keep their port while all are replaced, and end with the primary', async () => {
    const node = await spawnNode({ workers: 2, membership: { static: await startMembers(['a']) } });
    const killed = workersOf(node);
    for (const pid of killed) process.kill(pid, 'SIGKILL');
    await until(() => expect(node.said('a worker has died: starting another')).toHaveLength(2));
    expect((await send(node.address, { key: 'k' })).status).toBe(200);
    node.child.kill('SIGKILL');
    // This waits for its output to close, which the workers share.
    expect(await node.exited).toBe('SIGKILL');
  });

  test('share a limit, and one that dies is replaced', async () => {
    const limits = { rate: { rate: 0.001, burst: 6 } };
    const node = await spawnNode({ workers: 2, limits, membership: { static: await startMembers(['a']) } });
    const statuses = [];
    for (let i = 0; i < 20; i++) statuses.push((await send(node.address, { key: 'k' })).status);
    expect(statuses.filter((status) => status === 200)).toHaveLength(6);

    const [killed] = workersOf(node);
    process.kill(killed, 'SIGKILL');
    await until(async () => expect((await send(node.address, { key: 'k' })).status).toBe(200));
    expect(workersOf(node).filter((pid) => pid !== killed)).toHaveLength(2);
  });
});
