import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { toKey } from '../../src/ring/key.ts';
import { Ring } from '../../src/ring/ring.ts';

// Placement is a format. A failure here means that users' keys would move: mend the code, never golden.json.
const golden = JSON.parse(readFileSync(new URL('golden.json', import.meta.url), 'utf8'));

test.each(golden.rings)('placement of $spec is pinned', ({ spec, checksum, space, positions, orders, manyOwners }) => {
  const ring = Ring.build(spec, golden.members);
  const keys = golden.keys.map(toKey);
  expect([ring.checksum, ring.space]).toEqual([checksum, space]);
  expect(keys.map((key) => ring.position(key))).toEqual(positions);
  expect(keys.map((key) => ring.lookupN(key, 3).map(({ name }) => name))).toEqual(orders);
  const names = Array.from({ length: 10_000 }, (_, i) => ring.lookup(`key-${i}`).name);
  expect(createHash('sha256').update(names.join('\n')).digest('hex')).toBe(manyOwners);
});
