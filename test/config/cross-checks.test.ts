import { describe, expect, test } from 'vitest';
import { warningsOf } from '../../src/config/warnings.ts';
import { load, mistakes, over, withoutFolder } from './files.ts';

const secret = 'long-enough-to-be-a-secret';
const node = { name: 'a', service: '127.0.0.1:3000' };
const gossip = (keys = {}) => ({ gossip: { listen: '127.0.0.1:7946', ...keys } });
const etcd = (keys) => ({ etcd: { endpoints: 'http://h:2379', ...keys } });
const preferred = (keys) => ({ rings: { default: { ownership: 'preferred', ...keys } } });
const assigning = { key: 'cookie:k', onMissingKey: 'assign' };
const sidecar = { secret, node, membership: { static: [{ name: 'a', address: '127.0.0.1:8080' }, 'h:2'] } };

describe.each([
  ['hedge', '50ms'],
  ['replicate', { copies: 3 }],
  ['maxLoad', 1.25],
])('%s', (policy, value) => {
  const set = { [policy]: value };
  const placements = (ownership) => [
    [`forward.${policy}`, { forward: set, rings: { default: { ownership } } }],
    [`rings.default.${policy}`, { rings: { default: { ownership, ...set } } }],
    [`routes[0].${policy}`, { rings: { default: { ownership } }, routes: [{ key: 'path', ...set }] }],
  ];

  test.each(['exclusive', 'pinned'])(
    'is refused on a ring that is %s, wherever it is set, with the reason',
    (ownership) => {
      for (const [where, keys] of placements(ownership)) {
        expect(mistakes(over(keys))).toContain(`${where}: sends`);
        expect(mistakes(over(keys))).toContain(`ring "default" is ${ownership}, which promises`);
      }
    },
  );

  test('is allowed on a preferred ring, also beside a default ring that nothing uses', () => {
    const aside = { forward: set, rings: { c: { ownership: 'preferred' } }, routes: [{ key: 'path', ring: 'c' }] };
    for (const [, keys] of [...placements('preferred'), ['', aside]]) {
      expect(load(over(keys)).routes[0].forward).toHaveProperty(policy);
    }
  });
});

// Each row: the mistake, what is said of it, and the keys that mend it.
test.each([
  [{ admin: { listen: '0.0.0.0:9190' } }, 'set admin.token', { admin: { listen: '0.0.0.0:9190', token: 't' } }],
  [{ admin: { listen: 'https://localhost:1' } }, 'plain HTTP', { admin: false }],
  [{ listen: '0.0.0.0:9190' }, 'is taken by listen', { admin: false }],
  [{ listen: 'https://h:1' }, 'there is no certificate', { listen: 'http://h:1' }],
  [{ node: { service: 'localhost:8080' } }, 'round in a circle', { listen: '127.0.0.1:8081' }],
  [{ node: { ...node, advertise: '0.0.0.0:1' } }, 'nobody can connect', { node }],
  [
    { node, listen: '0.0.0.0:1', membership: gossip() },
    'node.advertise: is missing',
    { node: { ...node, advertise: 'h:1' } },
  ],
  [{ node: { service: 'h:1' }, listen: '0.0.0.0:1' }, 'node.name: is missing', { node }],
  [{ membership: {} }, 'needs one of static', { membership: gossip() }],
  [{ membership: { static: 'h:1', ...gossip() } }, 'keep one source', { membership: gossip() }],
  [{ membership: { static: ['h:1', 'http://h:1'] } }, 'is listed twice', { membership: { static: ['h:1', 'h:2'] } }],
  [{ membership: gossip({ listen: '10.0.0.1:7946' }) }, 'set secret', { secret }],
  [
    { secret, membership: gossip({ listen: '0.0.0.0:1' }) },
    'gossip.advertise',
    { membership: gossip({ listen: '0.0.0.0:1', advertise: 'h:1' }) },
  ],
  [
    { membership: gossip({ probeTimeout: '1s' }) },
    'below probeInterval',
    { membership: gossip({ probeTimeout: '1s', probeInterval: '2s' }) },
  ],
  [
    { node: { labels: { a: 'b' } }, membership: gossip({ labelLimits: { count: 0 } }) },
    'gossip carries 0 labels',
    { membership: gossip() },
  ],
  [
    { node: { labels: { a: 'é'.repeat(65) } }, membership: gossip() },
    'values of 128',
    { node: { labels: { a: 'é'.repeat(64) } } },
  ],
  [{ membership: { dns: 'app' } }, 'dns.port: is missing', { membership: { dns: { name: 'app', port: 80 } } }],
  [{ membership: { dns: '_a..b' } }, 'is not a DNS name', { membership: { dns: '_a.b.' } }],
  [
    { membership: { dns: { name: '_a', servers: 'consul:8600' } } },
    "DNS server's IP",
    { membership: { dns: { name: '_a', servers: ['::1', '[::1]:53', '10.0.0.2:8600'] } } },
  ],
  [{ membership: etcd({ username: 'u' }) }, 'go together', { membership: etcd({ username: 'u', password: 'p' }) }],
  [{ membership: etcd({ tls: true }) }, 'is plain http', { membership: etcd({ tls: true, endpoints: 'h:2379' }) }],
  [{ node, coordination: { file: 'state.json' } }, 'is for gateways', { node: { name: 'a' } }],
  [{ coordination: { cluster: 'rooms' } }, 'needs one of etcd, kubernetes, file', { coordination: etcd() }],
  [{ coordination: { ...etcd(), file: 'state.json' } }, 'keep one store', { coordination: { file: 'state.json' } }],
  [
    { node, handoff: { hooks: { release: '/r' } }, rings: { r: { algorithm: 'rendezvous' } } },
    'has no ranges',
    { rings: { r: { algorithm: 'rendezvous', shards: 8 } } },
  ],
  [
    { rings: { r: { algorithm: 'rendezvous', vnodes: 9 } } },
    'means nothing to rendezvous',
    { rings: { r: { vnodes: 9 } } },
  ],
  [{ rings: { 'a b': {} } }, 'cannot name a ring', { rings: { 'a-b': {} } }],
  [
    preferred({ replicate: { copies: 2, acks: 3 } }),
    '3 acks can never',
    preferred({ replicate: { copies: 3, acks: 3 } }),
  ],
  [preferred({ replicate: { copies: 2 }, hedge: '1s' }), 'cannot be used with replicate', preferred({ hedge: '1s' })],
  [preferred({ replicate: { acks: 1 } }), 'copies: is missing', { forward: { replicate: { copies: 2 } } }],
  [preferred({ timeout: '1s', forward: { timeout: '2s' } }), 'keep one', preferred({ timeout: '1s' })],
  [{ routes: [] }, 'every request would get 404', { routes: { key: 'path' } }],
  [{ routes: [{ path: '/a' }] }, 'say where the key is', { routes: [{ onMissingKey: 'spread' }] }],
  [
    { rings: { history: {} }, routes: [{ key: 'path', ring: 'histroy' }] },
    'did you mean "history"?',
    { rings: { histroy: {} } },
  ],
  [
    { routes: [{ path: '/:room', key: 'param:rom' }] },
    'did you mean "param:room"?',
    { routes: [{ path: '/:rom', key: 'param:rom' }] },
  ],
  [
    { forward: { rateLimit: { rate: 1, by: 'param:t' } } },
    'path has no :t',
    { routes: [{ path: '/:t', key: 'path' }] },
  ],
  [{ node, routes: [{ key: 'ip' }] }, "not the client's", { secret }],
  [preferred({ linger: true }), 'a preferred ring does not have', preferred({ linger: false })],
  [
    { rings: { default: { linger: { idle: '5s' } } }, handoff: { hooks: { release: '/r' } } },
    'rings.default.linger: keeps single keys, and hooks are given whole ranges: give the ring shards',
    { rings: { default: { linger: { idle: '5s' }, shards: 64 } } },
  ],
  ...[
    [{ session: 'query:sid' }, 'must be "header:NAME" or "cookie:NAME"', { session: 'cookie:sid' }],
    [{ session: 'header:Cookie' }, 'for a cookie, write "cookie:NAME"', { session: 'header:sid' }],
    [{ session: 'header:a b' }, "a header's name cannot have", { session: 'header:a-b' }],
    [{ session: 'header:sid', onMissingKey: 'reject' }, 'key: is missing', { key: 'ip' }],
    [{ key: 'header:k', onMissingKey: 'assign' }, 'the key has none', { key: ['header:k', 'cookie:k'] }],
    [{ key: '{cookie:a}/{cookie:b}', onMissingKey: 'assign' }, 'the key has none', { key: 'cookie:a' }],
    [{ key: 'cookie:k', cookie: { path: '/' } }, 'set onMissingKey: assign', { onMissingKey: 'assign' }],
    [{ ...assigning, session: 'cookie:k' }, 'give the key another cookie', { session: 'cookie:sid' }],
    [{ ...assigning, cookie: { path: '/; Secure' } }, 'no space or ";"', { cookie: { path: '/a' } }],
    [{ ...assigning, cookie: { domain: 'a.example; Secure' } }, 'is not a domain', { cookie: { domain: 'a.example' } }],
    [
      { ...assigning, cookie: { sameSite: 'none', secure: false } },
      'browsers refuse',
      { cookie: { sameSite: 'none' } },
    ],
  ].map(([route, message, mended]) => [{ routes: [route] }, message, { routes: [{ ...route, ...mended }] }]),
])('%j: %s', (keys, message, mended) => {
  const lines = mistakes(over(keys)).split('\n');
  expect(lines).toEqual([expect.stringContaining(message)]);
  expect(lines[0]).toMatch(/^proxy\.yaml:1:\d+: /);
  expect(() => load(over({ ...keys, ...mended }))).not.toThrow();
});

test.each([
  [{}, undefined],
  [{ secret: undefined }, 'secret: is not set'],
  [{ secret: 'short' }, 'could be guessed'],
  [{ upstream: { tls: { verify: false } } }, 'pose as a member'],
  [{ node: { ...node, name: 'z' } }, 'owns no keys: did you mean "a"?'],
  [{ node: { ...node, weight: 2 } }, 'node.weight: counts only under gossip'],
  [{ membership: { static: [{ name: 'a', address: node.service }] } }, 'bypass this sidecar'],
  [{ node: undefined }, 'would send requests to itself'],
  [{ node: undefined, membership: gossip(), coordination: etcd() }, 'coordination: is for plain services'],
  [{ node: undefined, secret: undefined, listen: '0.0.0.0:81', coordination: etcd() }, 'can pose as one'],
  [{ rings: { r: { select: { role: 'x' } } } }, 'matches no member'],
  [{ routes: [{ key: 'path' }, { key: 'host' }] }, 'routes[1]: is never reached'],
  [{ forward: { retry: { reroute: false } } }, 'leave reroute on'],
  [{ ...preferred(), routes: [{ key: 'path', onMove: 'end' }] }, 'onMove: has no effect'],
])('a sidecar with %j is warned: %s', (keys, warning) => {
  const warnings = warningsOf(load(over({ ...sidecar, ...keys }))).map(withoutFolder);
  expect(warnings).toEqual(warning === undefined ? [] : [expect.stringContaining(warning)]);
});
