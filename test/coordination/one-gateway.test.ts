import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { freeAddress, send, spawnNode, until } from '../support/nodes.ts';
import { scratchFolder } from '../support/programs.ts';
import { joining, settledOn, startGateways, statusOf } from './gateways.ts';
import { HOOKS, startLoggedServices } from './services.ts';

const newFile = () => join(scratchFolder(), 'state.json');
const storedIn = (file) => JSON.parse(readFileSync(file, 'utf8')).assignment;

describe('a gateway on a file', () => {
  test('keeps its assignment and its epochs through kill -9, and refuses a second process', async () => {
    const services = await startLoggedServices(['a', 'b']);
    const file = newFile();
    const config = { coordination: { file }, rings: { default: { shards: 1 } }, handoff: { hooks: HOOKS } };
    const on = (member) => ({ ...config, membership: { static: [member] } });
    const first = await spawnNode({ ...on(services.members[0]), workers: 2 });
    const before = (await send(first.address, { key: 'k' })).json();
    await expect(joining(on(services.members[0]))).rejects.toThrow('is in use by another ringhop process');
    await until(() => expect(storedIn(file).settled).toBe(1));
    first.child.kill('SIGKILL');
    await first.exited;

    const [second] = await startGateways(['g'], on(services.members[0]));
    expect((await send(second.address, { key: 'k' })).json()).toEqual(before);
    second.drain();
    await second.drained;

    // The list has changed while no gateway ran.
    const [third] = await startGateways(['g'], on(services.members[1]));
    const after = (await send(third.address, { key: 'k' })).json();
    await settledOn([third], ['b']);
    expect(Number(after.epoch)).toBeGreaterThan(Number(before.epoch));
    expect(services.historyOf(0)).toEqual([
      'acquire a',
      'request a',
      'request a',
      'release a',
      'acquire b',
      'request b',
    ]);
  });

  test('does not bring a dead member back by starting', async () => {
    const services = await startLoggedServices(['a']);
    const file = newFile();
    const members = [...services.members, { name: 'dead', address: await freeAddress() }];
    const config = { coordination: { file }, membership: { static: members }, health: { type: 'tcp' } };
    const changes = new Set();
    for (let start = 0; start < 4; start++) {
      const [gateway] = await startGateways(['g'], config);
      await until(() => expect(gateway.control.membership.records[1].status).toBe('unhealthy'));
      await until(() => expect(storedIn(file).members[1].status).toBe('unhealthy'));
      changes.add(storedIn(file).changed);
      await gateway.close();
    }
    expect(changes.size).toBe(1);
  });

  test('finishes a move that is under way when it is drained', async () => {
    const services = await startLoggedServices(['a', 'b']);
    const [a, b] = services.members;
    const config = { coordination: { file: newFile() }, membership: { static: [a] } };
    const [gateway] = await startGateways(['g'], config);
    const open = send(gateway.address, { key: 'k', path: '/hold' });
    await until(() => expect(services.held).toHaveLength(1));
    gateway.reconfigure({ membership: { static: [b] } });
    await until(() => expect(statusOf(gateway).moving).toBe(true));
    const held = send(gateway.address, { key: 'k', body: 'work' });
    gateway.drain();
    // The request is slow: it outlasts the drain's wait for quiet.
    await sleep(700);
    services.release();
    expect([(await open).status, (await held).json().name]).toEqual([200, 'b']);
  });

  test('goes on once a file that was damaged under it has been mended', async () => {
    const file = newFile();
    const [gateway] = await startGateways(['g'], { coordination: { file }, membership: { static: ['h:1'] } });
    await until(() => expect(storedIn(file).settled).toBe(1));
    const good = readFileSync(file);
    writeFileSync(file, 'damaged');
    gateway.reconfigure({ membership: { static: ['h:2'] } });
    await until(() =>
      expect(statusOf(gateway)).toMatchObject({ serving: true, problem: expect.stringContaining('not JSON') }),
    );
    expect(readFileSync(file, 'utf8')).toBe('damaged');
    writeFileSync(file, good);
    await settledOn([gateway], ['h:2']);
  });

  test.each([
    [(assignment) => ({ ...assignment, cluster: 'carts' }), 'its coordination.cluster is "carts", not "rooms"'],
    [
      (assignment) => ({ ...assignment, cluster: undefined, proof: 'x', members: [{ address: 'h:2' }] }),
      'another secret and other members',
    ],
    [(assignment) => ({ ...assignment, previous: { ...assignment, epochs: {} } }), 'its table of epochs is damaged'],
  ])('refuses an assignment that it cannot go on with: %#', async (change, why) => {
    const file = newFile();
    const config = { coordination: { file, cluster: 'rooms' }, membership: { static: ['h:1'] } };
    await (await startGateways(['g'], config))[0].close();
    writeFileSync(file, JSON.stringify({ version: 1, assignment: change(storedIn(file)) }));
    await expect(joining(config)).rejects.toThrow(why);
  });

  test.each([
    ['', 'it is empty'],
    ['{"version":1,"assign', 'it is not JSON'],
    ['{"name":"my-app"}', 'it has a missing or wrong "version"'],
    ['{"version":7}', 'it has format version 7'],
  ])('never overwrites %j', async (text, why) => {
    const file = newFile();
    writeFileSync(file, text);
    const refusal = `the assignment in "${file}" cannot be read, and is left as it is: ${why}`;
    await expect(joining({ coordination: { file }, membership: { static: ['127.0.0.1:9'] } })).rejects.toThrow(refusal);
    expect(readFileSync(file, 'utf8')).toBe(text);
  });
});
