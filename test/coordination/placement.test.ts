import fc from 'fast-check';
import { expect, test } from 'vitest';
import { buildPlacement, planPlacement } from '../../src/coordination/placement.ts';
import { RangeSet } from '../../src/ring/ranges.ts';
import { KEYS } from '../support/cluster.ts';

const member = (name, port = 1, weight = 1) => ({
  name,
  address: `${name}:${port}`,
  weight,
  labels: {},
  status: 'alive',
});
const lists = fc
  .uniqueArray(fc.tuple(fc.constantFrom(...'abcde'), fc.constantFrom(1, 1, 2), fc.constantFrom(1, 1, 3)), {
    selector: ([name]) => name,
  })
  .map((entries) => entries.map((entry) => member(...entry)));
const rings = fc.record({
  algorithm: fc.constantFrom('ketama', 'nginx', 'ringpop'),
  shards: fc.constantFrom(undefined, 16),
  ownership: fc.constant('exclusive'),
});

test("a key's epoch rises exactly when it goes to another service", () => {
  const steps = fc.array(fc.tuple(lists, fc.constantFrom(2, 2, 2, 40)), { minLength: 2, maxLength: 5 });
  const property = fc.property(rings, steps, (settings, changes) => {
    const last = new Map();
    let built = null;
    for (const [at, [members, vnodes]] of changes.entries()) {
      const plan = planPlacement(
        built,
        { members, rings: { r: { ...settings, vnodes } } },
        { version: at + 1, settled: at },
      );
      built = buildPlacement(plan.placement);
      const ring = built.rings.get('r');
      const owners = ring.byOwner(RangeSet.of([[0, ring.size - 1]]));
      expect([...owners].filter(([{ name }, ranges]) => !ranges.equals(ring.rangesOf(name)))).toEqual([]);
      const wrong = KEYS.slice(0, 100).filter((key) => {
        const owner = ring.lookup(key)?.address;
        if (at === 0 || last.get(key).owner !== owner) last.set(key, { owner, version: at + 1 });
        return built.epochs.get('r').versionAt(ring.position(key)) !== last.get(key).version;
      });
      expect(wrong).toEqual([]);
    }
  });
  fc.assert(property, { seed: 1, numRuns: 40 });
});

test('a table that grows too long is shortened, and then no epoch falls and no settled key is closed', () => {
  const settings = { r: { algorithm: 'nginx', ownership: 'exclusive', vnodes: 4000 } };
  let built = null;
  let shortened = 0;
  for (let version = 1; version <= 11; version++) {
    const members = Array.from({ length: 10 + version }, (_, i) => member(`m${i}`));
    const next = planPlacement(built, { members, rings: settings }, { version, settled: version - 1 }).built;
    const [before, after] = [built?.epochs.get('r'), next.epochs.get('r')];
    const ring = next.rings.get('r');
    expect(after.runs).toBeLessThanOrEqual(32_768);
    if (before) {
      if (after.runs < before.runs) shortened++;
      expect(after.above(version - 1).equals(ring.rangesOf(`m${9 + version}`))).toBe(true);
      expect(KEYS.filter((key) => after.versionAt(ring.position(key)) < before.versionAt(ring.position(key)))).toEqual(
        [],
      );
    }
    built = next;
  }
  expect(shortened).toBeGreaterThan(0);
});
