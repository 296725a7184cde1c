// Lookups, ring changes and route matching, beside the hashring package. `--quick` is a smoke run.
import { createRequire } from 'node:module';
import { Ring } from '../dist/ring/ring.js';
import { findKey, Router } from '../dist/routing/router.js';

const HashRing = createRequire(import.meta.url)('hashring');
const quick = process.argv.includes('--quick');
const ROUNDS = quick ? 3 : 15;
const LOOKUP_TARGET_NS = 1000;
const JOIN_TARGET_MS = 20;

const member = (i, weight = 1) => ({ name: `m${i}`, address: `10.0.${i >> 8}.${i & 255}:8080`, weight, labels: {} });
const members = (count, weightOf) => Array.from({ length: count }, (_, i) => member(i, weightOf?.(i)));
/** Through a Buffer, so that the strings are flat, as a parser's are. */
const flat = (text) => Buffer.from(text).toString('latin1');
const keys = Array.from({ length: 50_000 }, (_, i) => flat(`3f2b8c1e-7a4d-4e6b-9c0f-${String(i).padStart(12, '0')}`));
const median = (list) => list.toSorted((a, b) => a - b)[list.length >> 1];
const round = (n) => Number(n.toPrecision(3));

function timed(run) {
  const start = performance.now();
  run();
  return performance.now() - start;
}

function nanosEach(items, run) {
  const pass = () => {
    for (const item of items) if (run(item) === undefined) throw new Error('found nothing');
  };
  pass();
  return (median(Array.from({ length: ROUNDS }, () => timed(pass))) * 1e6) / items.length;
}

const misses = [];
const specs = {
  ketama: { algorithm: 'ketama' },
  rendezvous: { algorithm: 'rendezvous' },
  nginx: { algorithm: 'nginx' },
  ringpop: { algorithm: 'ringpop' },
  'ketama, 4096 shards': { algorithm: 'ketama', shards: 4096 },
  'rendezvous, 4096 shards': { algorithm: 'rendezvous', shards: 4096 },
};

const hashring = (list) =>
  new HashRing(Object.fromEntries(list.map(({ name }) => [name, { vnodes: 256 }])), 'md5', { 'vnode count': 0 });
const peer = hashring(members(100));
const peerNanos = nanosEach(keys, (key) => peer.get(key));
const lookups = { hashring: { ns: round(peerNanos), '× hashring': 1 } };
for (const [name, spec, weightOf] of [
  ...Object.entries(specs),
  ['rendezvous, 100 weights', specs.rendezvous, (i) => 1 + i / 50],
]) {
  const ring = Ring.build(spec, members(100, weightOf));
  const nanos = nanosEach(keys, (key) => ring.lookup(key));
  const fullest = weightOf ? {} : { 'fullest ÷ mean': round(Math.max(...ring.shares().values()) * 100) };
  lookups[name] = { ns: round(nanos), '× hashring': round(nanos / peerNanos), ...fullest };
  if (nanos >= LOOKUP_TARGET_NS) misses.push(`${name}: a lookup took ${round(nanos)} ns`);
}
console.log('A lookup at 100 members, of 50,000 keys of 36 bytes');
console.table(lookups);

const thousand = members(1000);
const changes = {};
for (const [name, spec] of Object.entries(specs)) {
  let ring;
  const build = timed(() => {
    ring = Ring.build(spec, thousand);
  });
  // A node goes on to ask for the checksum and for its own ranges, so they count.
  const change = (list) =>
    timed(() => {
      const next = Ring.build(spec, list, ring);
      return [next.checksum, next.rangesOf('m0')];
    });
  const joins = Array.from({ length: ROUNDS }, (_, i) => change([...thousand, member(1000 + i)]));
  const leaves = Array.from({ length: ROUNDS }, (_, i) => change(thousand.toSpliced(i + 1, 1)));
  const [join, slowest, leave] = [median(joins), Math.max(...joins), median(leaves)].map(round);
  changes[name] = { 'first build': round(build), join, 'slowest join': slowest, leave };
  if (join >= JOIN_TARGET_MS) misses.push(`${name}: a join took ${join} ms`);
}
if (!quick) {
  const large = hashring(thousand);
  changes.hashring = { join: round(timed(() => large.add({ m1000: { vnodes: 256 } }))) };
}
console.log('One change at 1,000 members, in ms');
console.table(changes);

const headers = ['Host', 'example.com', 'User-Agent', 'bench', 'Accept', '*/*', 'X-Key', 'alice'];
const routing = {};
for (const count of [0, 100, 1000]) {
  const routes = Array.from({ length: count }, (_, i) => ({ path: `/api/s${i}/:id/*`, key: ['param:id'] }));
  const router = new Router([...routes, { key: ['header:x-key'] }]);
  const requests = keys.map((key, i) => ({
    method: 'GET',
    target: flat(`/api/s${i % (count || 1)}/${key}/x`),
    headers,
  }));
  const nanos = nanosEach(requests, (request) => findKey(router.match(request), request));
  routing[count === 0 ? 'one route, no path' : `${count} routes with paths`] = { ns: round(nanos) };
}
console.log('Finding the route and the key');
console.table(routing);

for (const miss of misses) console.log(`Missed: ${miss}`);
if (misses.length > 0 && !quick) process.exitCode = 1;
