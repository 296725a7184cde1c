import { expect, test } from 'vitest';
import { RecentKeys } from '../../../src/ownership/gate/recent-keys.ts';
import { seededRandom } from '../../support/random.ts';

const sorted = (positions) => [...positions].sort((a, b) => a - b);

test.each([16, 5000, 2 ** 32])('it has just the positions below %d that were used within idle', (size) => {
  const random = seededRandom(size % 1000);
  const recent = new RecentKeys(3000, 1_000_000);
  const lastUse = new Map();
  for (let now = 0; now < 20_000; now++) {
    const position = now === 19_000 ? 0 : Math.floor(random() * size);
    recent.note(position, now);
    lastUse.set(position, now);
    if (now % 2500 !== 2499) continue;
    const live = [...lastUse].filter(([, at]) => now - at < 3000).map(([each]) => each);
    expect(sorted(recent.positions(now))).toEqual(sorted(live));
    expect(sorted([...lastUse.keys()].filter((each) => recent.has(each, now)))).toEqual(sorted(live));
  }
  expect(recent.forgotten).toBe(0);
});

test.each([1, 10, 20_000])('beyond a limit of %d it forgets the oldest, and counts them', (limit) => {
  const recent = new RecentKeys(1e9, limit);
  const count = 3 * limit + 2;
  for (let position = 0; position < count; position++) recent.note(position, position);
  const kept = sorted(recent.positions(count));
  expect(kept.length).toBeLessThanOrEqual(limit);
  expect(kept.length).toBeGreaterThan(0.7 * limit);
  expect([kept[0], kept.at(-1)]).toEqual([count - kept.length, count - 1]);
  expect(recent.forgotten).toBe(count - kept.length);
});

test('it stays within a limit that has been lowered, and when all were used at one moment', () => {
  const recent = new RecentKeys(1000, 10_000);
  for (let position = 0; position < 5000; position++) recent.note(position, 7);
  recent.limit = 100;
  recent.note(5000, 7);
  expect([...recent.positions(7)].length).toBeLessThanOrEqual(100);
  expect(recent.has(5000, 7)).toBe(true);
});
