import { expect, test } from 'vitest';
import { planMove } from '../../src/ring/move-plan.ts';
import { Ring } from '../../src/ring/ring.ts';
import { keys, members, owners } from './members.ts';

const ring = (count, spec) => Ring.build({ algorithm: 'ketama', ...spec }, members(count));

test.each([{}, { algorithm: 'nginx' }, { algorithm: 'rendezvous', shards: 512 }])('a join is exact on %j', (spec) => {
  const [before, after] = [ring(3, spec), ring(4, spec)];
  const plan = planMove(before, after);
  expect(plan).toMatchObject({ method: 'exact', total: after.size, moved: after.shares().get('m3') });
  expect([plan.before, plan.after]).toEqual([before.shares(), after.shares()]);
  expect(plan.flows.map(({ from, to }) => `${from}>${to}`).sort()).toEqual(['m0>m3', 'm1>m3', 'm2>m3']);
  for (const { from, count } of plan.flows) {
    expect(count).toBe(before.rangesOf(from).subtract(after.rangesOf(from)).count);
  }
});

test('samples where there are no ranges, or the positions differ', () => {
  const join = planMove(ring(3, { algorithm: 'rendezvous' }), ring(4, { algorithm: 'rendezvous' }));
  expect(join).toMatchObject({ method: 'sample', moved: expect.closeTo(0.25, 2) });
  expect(planMove(ring(4), ring(4, { algorithm: 'nginx' }))).toMatchObject({
    method: 'sample',
    moved: expect.closeTo(0.75, 1),
  });
});

test('counts the keys it is given', () => {
  const list = keys(200);
  const movedCount = owners(ring(4), list).filter((name) => name === 'm3').length;
  const plan = planMove(ring(4), ring(3), list.values());
  expect(plan).toMatchObject({ method: 'keys', total: 200, movedCount, moved: movedCount / 200 });
  expect(planMove(ring(4), ring(3), [])).toMatchObject({ total: 0, moved: 0, flows: [] });
});

test('no change moves nothing, and an empty ring has no owner', () => {
  expect(planMove(ring(3), ring(3))).toMatchObject({ moved: 0, flows: [] });
  expect(planMove(ring(0), ring(1)).flows).toEqual([{ from: undefined, to: 'm0', share: 1, count: 2 ** 32 }]);
});
