import { createHash } from 'node:crypto';
import { createRequire } from 'node:module';
import zlib from 'node:zlib';
import { expect, test } from 'vitest';
import { crc32 } from '../../src/ring/hash/crc32.ts';
import { fingerprint32 } from '../../src/ring/hash/farmhash.ts';
import { md5 } from '../../src/ring/hash/md5.ts';
import { keyText, toKey } from '../../src/ring/key.ts';
import { Ring } from '../../src/ring/ring.ts';
import { seededRandom } from '../support/random.ts';
import { keys, member, owners } from './members.ts';

const require = createRequire(import.meta.url);
const HashRing = require('hashring');
const farmhash = require('farmhash-modern');
const KEYS = keys(3000);

test('the hashes agree with node:crypto, node:zlib and farmhash-modern at every length', () => {
  const random = seededRandom(1);
  for (const length of [...Array(200).keys(), 4096]) {
    const bytes = Buffer.from(Array.from({ length }, () => random() * (length <= 4 ? 128 : 256)));
    expect([md5, crc32, fingerprint32].map((hash) => hash(toKey(bytes)))).toEqual([
      createHash('md5').update(bytes).digest().readUInt32LE(),
      zlib.crc32(bytes),
      farmhash.fingerprint32(bytes),
    ]);
  }
});

test("Fingerprint32 reads a short key's bytes as signed, as go-farm does", () => {
  expect(['é', '日'].map((text) => fingerprint32(toKey(text)))).toEqual([1973972843, 1307265683]);
});

test.each([undefined, 40])('ketama with vnodes: %s is what hashring gives', (vnodes) => {
  const names = ['a', '10.0.0.1:8080', 'Zoë', '007', 'x'.repeat(70), '[::1]:8080'];
  const list = names.map((name, i) => member(i, { name, weight: [1, 2, 0.3][i % 3] }));
  const servers = Object.fromEntries(list.map(({ name, weight }) => [name, { vnodes: (vnodes ?? 256) * weight }]));
  const theirs = new HashRing(servers, 'md5', { 'vnode count': 0 });
  const ours = Ring.build({ algorithm: 'ketama', vnodes }, list);
  expect(owners(ours, KEYS)).toEqual(KEYS.map((key) => theirs.get(keyText(key))));
  expect(KEYS.map((key) => ours.lookupN(key, 3).map(({ name }) => name))).toEqual(
    KEYS.map((key) => theirs.range(keyText(key), 3)),
  );
});

test("ringpop follows ringpop-go's rules, with and without shards", () => {
  // Ports 2100 and 21001 share ten points: `…:2100` + `10` is `…:21001` + `0`.
  const addresses = ['10.0.0.1:21001', '10.0.0.1:2100', '10.0.0.2:3000', '10.0.0.3:3000'];
  const list = addresses.map((address, i) => member(i, i < 3 ? { name: address, address } : { address }));
  const points = list
    .flatMap((one) =>
      Array.from({ length: 100 }, (_, i) => ({
        hash: farmhash.fingerprint32(one.name === one.address ? `${one.address}${i}` : `${one.name}#${i}`),
        ...one,
      })),
    )
    .sort((a, b) => a.hash - b.hash || (a.address < b.address ? -1 : 1));
  expect(new Set(points.map(({ hash }) => hash)).size).toBe(390);
  const lookup = (text, hash = farmhash.fingerprint32(text)) => (points.find((p) => p.hash >= hash) ?? points[0]).name;

  expect(owners(Ring.build({ algorithm: 'ringpop' }, list), KEYS)).toEqual(KEYS.map((key) => lookup(keyText(key))));
  expect(owners(Ring.build({ algorithm: 'ringpop', shards: 100 }, list), KEYS)).toEqual(
    KEYS.map((key) => lookup(String(farmhash.fingerprint32(keyText(key)) % 100))),
  );
});

test('rendezvous is what docs/placement.md describes', () => {
  const list = [1, 1, 2, 0.25, 7, 1].map((weight, i) => member(i, { weight }));
  const digest = (text) => createHash('md5').update(text).digest();
  const time = (key, { name, weight }) => {
    let x = Math.imul(digest(keyText(key)).readInt32LE() ^ digest(name).readInt32LE(), 0x9e3779b1);
    x = Math.imul((x ^ (x >>> 16)) + digest(name).readInt32LE(4), 0x85ebca6b);
    x = Math.imul(x ^ (x >>> 13), 0xc2b2ae35) >>> 0;
    return -Math.log(1 - (x + 0.5) / 2 ** 32) / weight;
  };
  const some = KEYS.slice(0, 500);
  expect(owners(Ring.build({ algorithm: 'rendezvous' }, list), some)).toEqual(
    some.map((key) => list.reduce((a, b) => (time(key, b) < time(key, a) ? b : a)).name),
  );
});
