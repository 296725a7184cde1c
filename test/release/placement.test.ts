import { expect, test } from 'vitest';
import { seededRandom } from '../support/random.ts';
import { current, describeReleases } from './releases.ts';
import { keysOf } from './schema.ts';

const random = seededRandom(1);
const bytes = (length) => Uint8Array.from({ length }, () => 256 * random());
const KEYS = [
  ...Array.from({ length: 600 }, (_, index) => (index % 2 ? `${index}` : `user:${index}`)),
  ...['José', 'Jose\u0301', '部屋', 'ключ', '🙂', '\ud83d', 'a b', '%41', 'a\0b'].flatMap((word) => [
    word,
    word.repeat(9),
  ]),
  // The hashes take other paths for other lengths.
  ...Array.from({ length: 130 }, (_, index) => bytes(index + 1)),
  bytes(4096),
];

// A client with a static list connects to nobody until it has a request to send.
const MEMBERS = [
  { name: 'a', address: '127.0.0.1:3001', labels: { role: 'history' } },
  { name: 'b', address: 'localhost:3002', weight: 2, labels: { role: 'history', zone: 'east' } },
  { name: 'c', address: '[::1]:3003', weight: 0.33, labels: { role: 'history', zone: 'east' } },
  { name: 'zoë-部', address: 'https://127.0.0.1:3004', weight: 3.5 },
  { name: 'socket', address: 'unix:/run/rooms.sock', weight: 0.001 },
  { address: '127.0.0.1:3005', labels: { 'nginx-server': 'rooms.internal' } },
  'http://127.0.0.1:3006',
];
const MANY = Array.from({ length: 60 }, (_, index) => `127.0.0.1:${4000 + index}`);

const VARIANTS = [
  {},
  { vnodes: 1 },
  { vnodes: 37 },
  { shards: 1 },
  { shards: 509 },
  { shards: 64, select: { role: 'history' } },
  { select: { role: 'history', zone: 'east' } },
];

/** Each key's position, owner and first three members. */
async function placement(version, members, ring) {
  const node = version.library().createNode({ membership: { static: members }, rings: { default: ring } });
  const names = (key) => node.lookupN(key, 3).map(({ name }) => name);
  const places = KEYS.map((key) => `${node.position(key)} ${node.lookup(key).name} ${names(key)}`);
  await node.close();
  return places;
}

describeReleases((release) => {
  const { choices } = keysOf(release).get('rings.NAME.algorithm');

  test.each(choices)('%s places keys and their replicas alike', async (algorithm) => {
    const variants = VARIANTS.filter(({ vnodes }) => !(vnodes && algorithm === 'rendezvous'));
    await expectAlike(MANY, { algorithm });
    for (const variant of variants) await expectAlike(MEMBERS, { algorithm, ...variant });
  });

  test('so does a ring with no settings', () => expectAlike(MEMBERS, {}));

  async function expectAlike(members, ring) {
    const before = await placement(release, members, ring);
    const now = await placement(current, members, ring);
    const moved = KEYS.map((key, at) => ({ key, was: before[at], is: now[at] })).filter(({ was, is }) => was !== is);
    expect(moved.slice(0, 3), `${moved.length} keys on ${JSON.stringify(ring)}`).toEqual([]);
  }
});
