import { describe, expect, test } from 'vitest';
import { SECRET, until } from '../support/nodes.ts';
import { ETCD, joining, startGateways, statusOf, useEtcd } from './gateways.ts';

const etcd = useEtcd();

describe.skipIf(!ETCD)('a gateway on etcd', () => {
  const membership = { static: ['127.0.0.1:9'] };
  const other = { membership: { static: ['127.0.0.1:10'] } };

  test("refuses another cluster's prefix, and says why", async () => {
    const coordination = { ...etcd({ ttl: '1s' }), cluster: 'rooms' };
    const config = { secret: SECRET, membership, coordination: { etcd: coordination.etcd } };
    const [first] = await startGateways(['g1'], { ...config, coordination });
    const cases = [
      [{ coordination: { ...coordination, cluster: 'carts' } }, 'its coordination.cluster is "rooms", not "carts"'],
      [{ secret: 'quite another secret' }, 'its gateway "g1" has a different secret'],
      [{ secret: [] }, 'its gateway "g1" has a different secret'],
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
    await etcd.server().put(key, '{"version":3}');
    const why = 'it has format version 3, and this ringhop reads 1 to 2: a newer release wrote it';
    await expect(joining({ membership, coordination })).rejects.toThrow(why);
    await until(() =>
      expect(statusOf(running)).toMatchObject({ serving: false, problem: expect.stringContaining(why) }),
    );
    expect((await etcd.server().get(key)).value).toBe('{"version":3}');
  });
});
