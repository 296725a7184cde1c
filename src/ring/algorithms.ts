import { createRequire } from 'node:module';
import { crc32, crc32Append } from './hash/crc32.ts';
import { fingerprint32 } from './hash/farmhash.ts';
import { md5, md5Words } from './hash/md5.ts';
import { type Key, toKey } from './key.ts';
import type { Member } from './member.ts';
import type { PointScheme } from './points.ts';

/** The values of a ring's `algorithm`. docs/placement.md defines each. */
export type AlgorithmName = 'ketama' | 'rendezvous' | 'nginx' | 'ringpop';

interface PlacementAlgorithm {
  readonly hashName: string;
  readonly hash: (key: Key) => number;
  /** Absent for rendezvous, which has no points. */
  readonly points?: PointScheme;
}

/** nginx hashes a server as its config spells it, which may be without the port that an address must have. */
const NGINX_SERVER_LABEL = 'nginx-server';

type HashRing = new (
  servers: Record<string, { vnodes: number }>,
  hash: (text: string) => Uint8Array,
  options: { 'vnode count': number },
) => { ring: { value: number }[] };

/** hashring sorts what it makes, as objects, which for a heavy member takes far longer than the hashing. */
const VNODES_AT_ONCE = 256;

const require = createRequire(import.meta.url);
const digest = new DataView(new ArrayBuffer(16));
const digestBytes = new Uint8Array(digest.buffer);

const ketama: PointScheme = {
  vnodes: 256,
  pointsPerVnode: 4,
  // hashring counts up to a fractional number of vnodes, which rounds it up.
  round: Math.ceil,
  label: (member) => member.name,
  rank: (member) => member.name,
  make(name, vnodes) {
    // hashring parses a server's name as an address, so it sees a stand-in, and the hash puts the name back.
    const prefix = `${toKey(name)}-`;
    let first = 0;
    const hash = (text: string): Uint8Array => {
      const words = md5Words((prefix + (first + Number(text.slice('m-'.length)))) as Key);
      for (let i = 0; i < 4; i++) digest.setInt32(4 * i, words[i] as number, true);
      return digestBytes;
    };
    const Continuum = require('hashring') as HashRing;
    const points = new Uint32Array(4 * vnodes);
    for (let filled = 0; first < vnodes; first += VNODES_AT_ONCE) {
      const servers = { m: { vnodes: Math.min(vnodes - first, VNODES_AT_ONCE) } };
      for (const { value } of new Continuum(servers, hash, { 'vnode count': 0 }).ring) points[filled++] = value;
    }
    return points;
  },
};

const nginx: PointScheme = {
  vnodes: 160,
  pointsPerVnode: 1,
  round: Math.round,
  label: (member) => member.labels[NGINX_SERVER_LABEL] ?? hostAndPort(member),
  rank: byAddress,
  make(server, count) {
    const [, host = server, port = ''] = /^unix:(.*)$/is.exec(server) ?? /^(.*):(\d*)$/s.exec(server) ?? [];
    const base = crc32(toKey(`${host}\0${port}`));
    const points: number[] = [];
    for (let i = 0; i < count; i++) points.push(crc32Append(base, points[i - 1] ?? 0));
    return points;
  },
};

const ringpop: PointScheme = {
  vnodes: 100,
  pointsPerVnode: 1,
  round: Math.round,
  label: (member) =>
    member.name === member.address || member.name === hostAndPort(member) ? hostAndPort(member) : `${member.name}#`,
  rank: byAddress,
  make: (prefix, count) => Array.from({ length: count }, (_, i) => fingerprint32(toKey(prefix + i))),
};

/** Neither nginx nor Ringpop has a scheme in its addresses, so turning TLS on moves no key. */
function hostAndPort(member: Member): string {
  return member.address.replace(/^https:\/\//, '');
}

function byAddress(member: Member): string {
  return `${hostAndPort(member)}\0${member.name}`;
}

/** A released format: any change here moves keys. */
export const ALGORITHMS: Readonly<Record<AlgorithmName, PlacementAlgorithm>> = {
  ketama: { hashName: 'md5', hash: md5, points: ketama },
  rendezvous: { hashName: 'md5', hash: md5 },
  nginx: { hashName: 'crc32', hash: crc32, points: nginx },
  ringpop: { hashName: 'farmhash32', hash: fingerprint32, points: ringpop },
};
