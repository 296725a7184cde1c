import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Points } from '../../src/ring/points.ts';
import { RangeSet } from '../../src/ring/ranges.ts';
import { Ring } from '../../src/ring/ring.ts';
import { ALGORITHMS, keys, member, members, owners } from './members.ts';

const KEYS = keys(500);
const check = (...property) => fc.assert(fc.property(...property), { seed: 1, numRuns: 15 });
const cluster = fc
  .uniqueArray(fc.tuple(fc.nat(11), fc.constantFrom(1, 1, 2, 0.3, 1.5)), { minLength: 2, selector: ([i]) => i })
  .map((pairs) => pairs.map(([i, weight]) => member(i, { weight })));
const specs = ALGORITHMS.flatMap((algorithm) => [undefined, 64].map((shards) => ({ algorithm, shards, vnodes: 16 })));

describe.each(specs)('$algorithm, shards: $shards', (spec) => {
  const build = (list, previous) => Ring.build(spec, list, previous);

  test('the order of members does not matter', () => {
    check(cluster, (list) => {
      const [one, other] = [build(list), build(list.toReversed())];
      expect(owners(other, KEYS)).toEqual(owners(one, KEYS));
      expect(other.checksum).toBe(one.checksum);
    });
  });

  test("a join or a leave moves only that member's keys, to the next in ring order", () => {
    check(cluster, ([extra, ...rest]) => {
      const larger = build([extra, ...rest]);
      const expected = KEYS.map((key) => larger.lookupN(key, 2).find((found) => found !== extra).name);
      expect(owners(build(rest), KEYS)).toEqual(expected);
    });
  });

  test('a heavier weight only draws keys to that member', () => {
    check(cluster, ([first, ...rest]) => {
      const before = owners(build([first, ...rest]), KEYS);
      const after = owners(build([{ ...first, weight: first.weight * 2 }, ...rest]), KEYS);
      expect(after.filter((name, i) => name !== before[i] && name !== first.name)).toEqual([]);
    });
  });

  test('the previous ring changes nothing, and is not changed', () => {
    const foreign = fc.constantFrom(...specs, { ...spec, vnodes: 5 });
    check(foreign, fc.array(cluster, { minLength: 2, maxLength: 4 }), (firstSpec, history) => {
      let ring = Ring.build(firstSpec, history[0]);
      for (const list of history) {
        const [previous, previousShares, fresh] = [ring, ring.shares(), build(list)];
        ring = build(list, previous);
        expect(owners(ring, KEYS)).toEqual(owners(fresh, KEYS));
        expect(ring.shares()).toEqual(fresh.shares());
        expect(previous.shares()).toEqual(previousShares);
      }
    });
  });

  test('lookupN gives distinct members, the owner first', () => {
    const ring = build(members(5));
    for (const key of KEYS.slice(0, 50)) {
      const all = ring.lookupN(key, Number.POSITIVE_INFINITY);
      expect(all.map(({ name }) => name).sort()).toEqual(['m0', 'm1', 'm2', 'm3', 'm4']);
      expect(all[0]).toBe(ring.lookup(key));
      expect(all[0]).toBe(ring.ownerAt(ring.position(key)));
      for (const n of [0, 1, 3]) expect(ring.lookupN(key, n)).toEqual(all.slice(0, n));
    }
  });

  if (spec.algorithm !== 'rendezvous' || spec.shards)
    test('ranges divide the positions as ownerAt does', () => {
      check(cluster, (list) => {
        const ring = build(list);
        let all = RangeSet.EMPTY;
        for (const one of list) {
          const ranges = ring.rangesOf(one.name);
          expect(ranges.pairs.flat().filter((end) => ring.ownerAt(end) !== one)).toEqual([]);
          expect(ranges.intersect(all).isEmpty).toBe(true);
          expect(ranges.count / ring.size).toBe(ring.shares().get(one.name));
          all = all.union(ranges);
        }
        expect(all.pairs).toEqual([[0, ring.size - 1]]);
        expect(ring.rangesOf('nobody').isEmpty).toBe(true);
      });
    });

  test(`placement is by ${spec.algorithm === 'nginx' ? 'address' : 'name'}`, () => {
    const ring = build(members(4));
    const change = (one) => (spec.algorithm === 'nginx' ? { name: `${one.name}x` } : { address: `h${one.address}` });
    const list = ring.members.map((one) => ({ ...one, ...change(one) }));
    const changed = build(list, ring);
    expect(KEYS.map((key) => list.indexOf(changed.lookup(key)))).toEqual(
      KEYS.map((key) => ring.members.indexOf(ring.lookup(key))),
    );
    expect(changed.checksum).not.toBe(ring.checksum);
  });

  test('an empty ring owns nothing, and a member of any weight owns all of its own ring', () => {
    const empty = build([], build(members(2)));
    expect([empty.lookup('a'), empty.ownerAt(0), empty.lookupN('a', 2)]).toEqual([undefined, undefined, []]);
    expect(build([member(1, { weight: 1e-9 })], empty).shares()).toEqual(new Map([['m1', 1]]));
  });
});

test.each(ALGORITHMS)('%s shares keys out by weight', (algorithm) => {
  const weights = [1, 1, 0.5, 2, 3.5];
  const list = weights.map((weight, i) => member(i, { weight }));
  const found = owners(Ring.build({ algorithm }, list), keys(40_000));
  const tolerance = { ketama: 0.1, rendezvous: 0.05 }[algorithm] ?? 0.25;
  for (const { name, weight } of list) {
    const share = found.filter((owner) => owner === name).length / found.length;
    expect(Math.abs(share / (weight / 8) - 1)).toBeLessThan(tolerance);
  }
});

test('colliding points go to the lowest rank, whatever the order of joins and leaves', () => {
  const scheme = { vnodes: 2, round: Math.round, label: () => '', rank: (one) => one.address, make: () => [7, 99] };
  const ranked = fc.subarray(
    [3, 1, 4, 0, 2].map((rank, i) => member(i, { address: `h${rank}` })),
    { minLength: 1 },
  );
  check(fc.array(ranked, { minLength: 5 }), (history) => {
    let points = new Points(scheme, [member(9)]);
    for (const list of history) {
      points = new Points(scheme, list, undefined, points);
      const order = points.orderAt(8, list.length).map((index) => list[index].address);
      expect(order).toEqual(list.map(({ address }) => address).sort());
      expect(points.shares()[points.ownerAt(7)]).toBe(1);
    }
  });
});

test('select takes the members with all of its labels', () => {
  const list = [{ role: 'db', zone: 'a' }, { role: 'db' }, {}].map((labels, i) => member(i, { labels }));
  const ring = Ring.build({ algorithm: 'ketama', select: { role: 'db', zone: 'a' } }, list);
  expect([ring.members, ring.member('m0'), ring.member('m1')]).toEqual([[list[0]], list[0], undefined]);
});

test('the checksum follows placement, and not labels or spelling', () => {
  const sum = (spec, more) => Ring.build({ algorithm: 'nginx', ...spec }, [member(0, more)]).checksum;
  expect(sum({ vnodes: 160, select: {} }, { labels: { zone: 'a' } })).toBe(sum());
  const different = [
    ...[{}, { algorithm: 'ringpop' }, { vnodes: 9 }, { shards: 9 }].map((spec) => sum(spec)),
    ...[{ weight: 2 }, { labels: { 'nginx-server': 'app' } }].map((more) => sum({}, more)),
  ];
  expect(new Set(different).size).toBe(6);
});

test('two rings have the same space exactly when keys have the same positions', () => {
  const rings = specs.map((spec) => Ring.build(spec, []));
  for (const a of rings) {
    for (const b of rings) expect(a.space === b.space).toBe(KEYS.every((key) => a.position(key) === b.position(key)));
  }
});

test.each([
  [{ algorithm: 'maglev' }, [], '"maglev" is not an algorithm'],
  [{ shards: 0 }, [], 'shards must be a whole number'],
  [{}, [member(1), member(2, { name: 'm1' })], 'Two members are named "m1"'],
  [{}, [member(1, { weight: 0 })], 'The weight of "m1"'],
])('refuses %j with %j', (spec, list, message) => {
  expect(() => Ring.build({ algorithm: 'ketama', ...spec }, list)).toThrow(message);
});

test.each(['ketama', 'nginx', 'ringpop'])(
  '%s grown and shrunk one member at a time is the ring built at once',
  (algorithm) => {
    const spec = { algorithm, vnodes: 40 };
    const sizes = [...Array(40).keys()];
    let ring = Ring.build(spec, []);
    for (const size of [...sizes, ...sizes.toReversed()]) {
      ring = Ring.build(spec, members(size), ring);
      if (size % 13 === 1) expect(ring.shares()).toEqual(Ring.build(spec, members(size)).shares());
    }
  },
);

test('a hash passes over parts of the circle that have no point', () => {
  const make = (label) => [Number(label)];
  const scheme = { vnodes: 1000, round: Math.round, label: (one) => one.name, rank: (one) => one.name, make };
  const points = new Points(scheme, [member(0, { name: '1000000000' }), member(1, { name: '3000000000' })]);
  expect([0, 1e9, 1e9 + 1, 3e9, 3e9 + 1].map((hash) => points.ownerAt(hash))).toEqual([0, 0, 1, 1, 0]);
  expect(points.orderAt(3e9 + 1, 2)).toEqual([0, 1]);
  expect(points.rangesOf(1)).toEqual([[1e9 + 1, 3e9]]);
});

test.each(['ketama', 'nginx', 'ringpop'])(
  'one of many %s members leaves or changes as in a ring built anew',
  (algorithm) => {
    const spec = { algorithm, vnodes: 16 };
    const many = Array.from({ length: 600 }, (_, i) => ({
      name: `m${i}`,
      address: `h:${i + 1}`,
      weight: 1,
      labels: {},
    }));
    const changed = [{ ...many[0], weight: 0.5 }, ...many.slice(2)];
    const ring = Ring.build(spec, changed, Ring.build(spec, many));
    expect(ring.shares()).toEqual(Ring.build(spec, changed).shares());
  },
);
