import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { SECRET, send, spawnNode, startNode, until } from '../support/nodes.ts';
import { scratchFolder } from '../support/programs.ts';
import { ETCD, settledOn, startGateways, statusOf, useEtcd } from './gateways.ts';
import { HOOKS, startLoggedServices } from './services.ts';

const etcd = useEtcd();
const joining = (config) => startNode(config).then(({ control }) => control.joined);

describe.skipIf(!ETCD)('a gateway on etcd', () => {
  const membership = { static: ['127.0.0.1:9'] };
  const other = { membership: { static: ['127.0.0.1:10'] } };

  test("refuses another cluster's prefix, and says why", async () => {
    const coordination = { ...etcd({ ttl: '1s' }), cluster: 'rooms' };
    const config = { secret: SECRET, membership, coordination: { etcd: coordination.etcd } };
    const [first] = await startGateways(['g1'], { ...config, coordination });
    const cases = [
      [{ coordination: { ...coordination, cluster: 'carts' } }, 'its coordination.cluster is "rooms", not "carts"'],
      [{ secret: 'quite another secret' }, 'its gateway "g1" has a secret that this one has not'],
      [{ secret: [] }, 'its gateway "g1" has a secret that this one has not'],
      [other, 'its gateway "g1" has no member in common with this one'],
    ];
    const uses = `coordination.etcd: another cluster uses etcd prefix "${coordination.etcd.prefix}"`;
    await Promise.all(
      cases.map(([keys, why]) => expect(joining({ ...config, ...keys })).rejects.toThrow(`${uses}: ${why}`)),
    );
    expect(statusOf(first)).toMatchObject({ version: 1, gateways: [{ name: 'g1' }] });

    // A new secret in a rotation, and a whole new list in a cluster of the same name, are no other cluster.
    await joining({ ...config, secret: ['a new secret for the cluster', SECRET] });
    await joining({ ...config, ...other, coordination });
  });

  test('stops at a record of a newer version, and leaves it as it is', async () => {
    const coordination = etcd({ ttl: '1s', maxOutage: '0s' });
    const [running] = await startGateways(['g1'], { membership, coordination });
    const key = `${coordination.etcd.prefix}coordination/assignment`;
    await etcd.server().put(key, '{"version":2}');
    const why = 'it has format version 2, and this ringhop reads 1: a newer release wrote it';
    await expect(joining({ membership, coordination })).rejects.toThrow(why);
    await until(() =>
      expect(statusOf(running)).toMatchObject({ serving: false, problem: expect.stringContaining(why) }),
    );
    expect((await etcd.server().get(key)).value).toBe('{"version":2}');
  });
});

describe('a gateway on a file', () => {
  test('keeps its assignment and its epochs through kill -9, and refuses a second process', async () => {
    const services = await startLoggedServices(['a', 'b']);
    const file = join(scratchFolder(), 'state.json');
    const config = { coordination: { file }, rings: { default: { shards: 1 } }, handoff: { hooks: HOOKS } };
    const on = (member) => ({ ...config, membership: { static: [member] } });
    const first = await spawnNode({ ...on(services.members[0]), workers: 2 });
    const before = (await send(first.address, { key: 'k' })).json();
    await expect(joining(on(services.members[0]))).rejects.toThrow('is in use by another ringhop process');
    await until(() => expect(JSON.parse(readFileSync(file, 'utf8')).assignment.settled).toBe(1));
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

  test.each([
    ['', 'it is empty'],
    ['{"version":1,"assign', 'it is not JSON'],
    ['{"name":"my-app"}', 'it has a missing or wrong "version"'],
    ['{"version":7}', 'it has format version 7'],
  ])('never overwrites %j', async (text, why) => {
    const file = join(scratchFolder(), 'state.json');
    writeFileSync(file, text);
    const refusal = `the assignment in "${file}" cannot be read, and is left as it is: ${why}`;
    await expect(joining({ coordination: { file }, membership: { static: ['127.0.0.1:9'] } })).rejects.toThrow(refusal);
    expect(readFileSync(file, 'utf8')).toBe(text);
  });
});
