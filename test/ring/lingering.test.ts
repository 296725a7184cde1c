import fc from 'fast-check';
import { expect, test } from 'vitest';
import { isEncodedLingering, Lingering, MAX_LINGERING } from '../../src/ring/lingering.ts';
import { movedRanges } from '../../src/ring/moved-ranges.ts';
import { RangeSet } from '../../src/ring/ranges.ts';
import { Ring } from '../../src/ring/ring.ts';

const SHARDS = Array.from({ length: 24 }, (_, shard) => shard);
const NAMES = ['a', 'b', 'c', 'd'];
const memberOf = (name) => ({ name, address: `${name}:1`, weight: 1, labels: {} });
const group = (name, positions) => ({ member: memberOf(name), since: 5, positions });
const rings = fc
  .tuple(
    fc.subarray(NAMES),
    fc.array(fc.tuple(fc.constantFrom(...NAMES), fc.subarray(SHARDS, { maxLength: 6 })), { maxLength: 4 }),
  )
  .map(([names, groups]) => {
    const lingering = Lingering.of(groups.map(([name, positions]) => group(name, positions)));
    return Ring.build({ algorithm: 'rendezvous', shards: SHARDS.length }, names.map(memberOf)).withLingering(lingering);
  });
const shardsWhere = (matches) => RangeSet.ofEach(SHARDS.filter(matches)).pairs;

test('all that a ring says of its owners agrees with what lingers on it', () => {
  const agrees = (ring, other) => {
    const ownerOf = (shard) => (ring.lingering.groupAt(shard)?.member ?? ring.placed.ownerAt(shard))?.name;
    const byOwner = [...ring.byOwner(RangeSet.ofEach(SHARDS))].map(([{ name }, { pairs }]) => [name, pairs]);
    const expected = NAMES.map((name) => [name, shardsWhere((shard) => ownerOf(shard) === name)]);
    expect(NAMES.map((name) => [name, ring.rangesOf(name).pairs])).toEqual(expected);
    expect(byOwner.sort()).toEqual(expected.filter(([, pairs]) => pairs.length > 0));
    const owner = ownerOf(ring.position('key'));
    expect([ring.lookup('key')?.name, ring.lookupN('key', 2)[0]?.name]).toEqual([owner, owner]);
    expect(movedRanges(ring, other).pairs).toEqual(
      shardsWhere((shard) => ownerOf(shard) !== other.ownerAt(shard)?.name),
    );
    expect(Ring.build(ring.spec, ring.members, ring)).toBe(ring.placed);
    expect(ring.checksum).toBe(ring.placed.checksum);
  };
  fc.assert(fc.property(rings, rings, agrees), { seed: 1, numRuns: 200 });
});

test('its form on the wire is pinned, and damage to it is found', () => {
  const lingering = Lingering.of([group('a', [0, 300, 2 ** 32 - 1])]);
  const encoded = { name: 'a', address: 'a:1', since: 5, positions: 'AKwC0/3//w8=' };
  expect(lingering.encode()).toEqual([encoded]);
  expect(Lingering.decode([encoded]).groups).toEqual(lingering.groups);
  expect(isEncodedLingering([encoded])).toBe(true);
  const tooMany = Buffer.alloc(MAX_LINGERING + 1, 1).toString('base64');
  const damage = [
    { positions: 'AKwC0/3/' },
    { positions: 'AawC0/3//w8=' },
    { positions: tooMany },
    { address: '' },
    { since: -1 },
  ];
  expect(damage.filter((fields) => isEncodedLingering([{ ...encoded, ...fields }]))).toEqual([]);
});
