import fc from 'fast-check';
import { expect, test } from 'vitest';
import { RangeSet } from '../../src/ring/ranges.ts';

const pairs = fc.array(fc.tuple(fc.nat(40), fc.nat(5)).map(([first, more]) => [first, first + more]));
const NUMBERS = Array.from({ length: 48 }, (_, i) => i - 1);

test('behaves as a set of integers, with one spelling', () => {
  const property = fc.property(pairs, pairs, (left, right) => {
    const [a, b] = [RangeSet.of(left), RangeSet.of(right)];
    const [inA, inB] = [left, right].map((list) => (n) => list.some(([first, last]) => first <= n && n <= last));
    for (const [set, holds] of [
      [a, inA],
      [a.union(b), (n) => inA(n) || inB(n)],
      [a.intersect(b), (n) => inA(n) && inB(n)],
      [a.subtract(b), (n) => inA(n) && !inB(n)],
    ]) {
      const expected = NUMBERS.filter(holds);
      expect(NUMBERS.filter((n) => set.has(n))).toEqual(expected);
      expect([set.count, set.isEmpty]).toEqual([expected.length, expected.length === 0]);
      expect(set.pairs.slice(1).filter(([first], i) => first <= set.pairs[i][1] + 1)).toEqual([]);
      expect(set.equals(a)).toBe(NUMBERS.every((n) => holds(n) === inA(n)));
    }
  });
  fc.assert(property, { seed: 1, numRuns: 200 });
});

test('refuses a range that runs backwards or is not of integers', () => {
  expect(() => RangeSet.of([[2, 1]])).toThrow('[2, 1] is not a range');
  expect(() => RangeSet.of([[0.5, 1]])).toThrow(RangeError);
});
