import { createRequire } from 'node:module';
import { Ring } from '../dist/ring/ring.js';
import { Router } from '../dist/routing/router.js';
import { readFlags } from './lib/flags.mjs';
import { createReport } from './lib/report.mjs';
import { median, timed } from './lib/stats.mjs';

const HashRing = createRequire(import.meta.url)('hashring');
const flags = readFlags('Measures lookups, ring changes and route matching, beside the hashring package.', {
  rounds: [15, 'rounds of each'],
});
const report = createReport(flags);

const member = (i, weight = 1) => ({ name: `m${i}`, address: `10.0.${i >> 8}.${i & 255}:8080`, weight, labels: {} });
const members = (count, weightOf) => Array.from({ length: count }, (_, i) => member(i, weightOf?.(i)));

function nanosEach(items, run) {
  const pass = () => {
    for (const item of items) if (run(item) === undefined) throw new Error('found nothing');
  };
  pass();
  return (median(Array.from({ length: flags.rounds }, () => timed(pass))) * 1e6) / items.length;
}

const specs = {
  ketama: { algorithm: 'ketama' },
  rendezvous: { algorithm: 'rendezvous' },
  nginx: { algorithm: 'nginx' },
  ringpop: { algorithm: 'ringpop' },
  'ketama, 4096 shards': { algorithm: 'ketama', shards: 4096 },
  'rendezvous, 4096 shards': { algorithm: 'rendezvous', shards: 4096 },
};

// First, or a collection of the keys and of hashring's points would be counted as part of a join.
const thousand = members(1000);
const changes = [];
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
  const joins = Array.from({ length: flags.rounds }, (_, i) => change([...thousand, member(1000 + i)]));
  const leaves = Array.from({ length: flags.rounds }, (_, i) => change(thousand.toSpliced(i + 1, 1)));
  changes.push({ name, build, join: median(joins), slowest: Math.max(...joins), leave: median(leaves) });
}

/** Through a Buffer, so that the strings are flat, as a parser's are. */
const flat = (text) => Buffer.from(text).toString('latin1');
const keys = Array.from({ length: 50_000 }, (_, i) => flat(`3f2b8c1e-7a4d-4e6b-9c0f-${String(i).padStart(12, '0')}`));

const hashring = (list) =>
  new HashRing(Object.fromEntries(list.map(({ name }) => [name, { vnodes: 256 }])), 'md5', { 'vnode count': 0 });
const peer = hashring(members(100));
const peerNanos = nanosEach(keys, (key) => peer.get(key));
const lookups = [];
for (const [name, spec, weightOf] of [
  ...Object.entries(specs),
  ['rendezvous, 100 weights', specs.rendezvous, (i) => 1 + i / 50],
]) {
  const ring = Ring.build(spec, members(100, weightOf));
  const nanos = nanosEach(keys, (key) => ring.lookup(key));
  const fullest = weightOf ? undefined : Math.max(...ring.shares().values()) * 100;
  lookups.push({ name, nanos, ratio: nanos / peerNanos, fullest });
}
report.table(
  'lookups',
  'A lookup at 100 members, of 50,000 keys of 36 bytes',
  { name: 'ring', nanos: 'ns', ratio: '× hashring', fullest: 'fullest ÷ mean' },
  [{ name: 'hashring', nanos: peerNanos, ratio: 1 }, ...lookups],
);
report.target('the slowest lookup', Math.max(...lookups.map(({ nanos }) => nanos)), 'under', 1000, ' ns');

const large = hashring(thousand);
report.table(
  'changes',
  'One change at 1,000 members, in ms',
  { name: 'ring', build: 'first build', join: 'join', slowest: 'slowest join', leave: 'leave' },
  [{ name: 'hashring', join: timed(() => large.add({ m1000: { vnodes: 256 } })) }, ...changes],
);
report.target('the slowest join', Math.max(...changes.map(({ slowest }) => slowest)), 'under', 20, ' ms');

const headers = ['Host', 'example.com', 'User-Agent', 'bench', 'Accept', '*/*', 'X-Key', 'alice'];
const routing = [];
for (const count of [0, 100, 1000]) {
  const routes = Array.from({ length: count }, (_, i) => ({ path: `/api/s${i}/:id/*`, key: ['param:id'] }));
  const router = new Router([...routes, { key: ['header:x-key'] }]);
  const requests = keys.map((key, i) => ({
    method: 'GET',
    target: flat(`/api/s${i % (count || 1)}/${key}/x`),
    headers,
  }));
  const nanos = nanosEach(requests, (request) => router.match(request).key(request));
  routing.push({ name: count === 0 ? 'one, without a path' : `${count} with paths`, nanos });
}
report.table('routing', 'Finding the route and the key', { name: 'routes', nanos: 'ns' }, routing);
process.exitCode = report.missed().length === 0 ? 0 : 1;
