import fc from 'fast-check';
import { expect, test } from 'vitest';
import { LabelSelector } from '../../../src/kubernetes/label-selector.ts';
import { PodList } from '../../../src/membership/kubernetes/pod-list.ts';

const newList = () => new PodList(new LabelSelector('app'), true);

test('a list that follows one change after another is that of the pods as they then are, with no address twice', () => {
  const change = fc.record({
    name: fc.constantFrom('a', 'b', 'c', 'd'),
    address: fc.constantFrom('h:1', 'h:2', undefined),
    status: fc.constantFrom('alive', 'unhealthy', 'leave', 'deleted'),
    createdAt: fc.constantFrom('2025', '2026'),
  });
  const property = fc.property(fc.array(fc.array(change, { maxLength: 3 }), { maxLength: 20 }), (batches) => {
    const [pods, list] = [new Map(), newList()];
    for (const batch of batches) {
      for (const { name, address, status, createdAt } of batch) {
        if (status === 'deleted') pods.delete(name);
        else pods.set(name, { createdAt, record: address && { name, address, status, weight: 1, labels: {} } });
      }
      const [before, anew] = [new Map(list.members), newList()];
      const differs = list.update(
        pods,
        batch.map(({ name }) => name),
      );
      anew.updateAll(pods);
      expect(list.members).toEqual(anew.members);
      if (!differs) expect(list.members).toEqual(before);
      const addresses = new Set([...pods.values()].flatMap(({ record }) => record?.address ?? []));
      expect([...list.members.values()].map(({ address }) => address).sort()).toEqual([...addresses].sort());
    }
  });
  fc.assert(property, { seed: 1, numRuns: 200 });
});
