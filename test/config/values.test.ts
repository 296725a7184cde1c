import { expect, test } from 'vitest';
import { parseForward } from '../../src/config/forward-layers.ts';
import { parseConfig } from '../../src/config/parse.ts';
import { GOSSIP_DEFAULTS } from '../../src/membership/swim/options.ts';
import { LEAST, load, mistakes, over } from './files.ts';

test('the defaults', () => {
  const config = load(LEAST);
  const forward = {
    timeout: 30_000,
    retry: { schedule: [0, 50, 250, 1000, 2000, 4000], maxRetries: 6, reroute: true },
  };
  expect(config).toMatchObject({
    listen: '127.0.0.1:8080',
    admin: { listen: '127.0.0.1:9190' },
    rings: { default: { algorithm: 'ketama', ownership: 'exclusive', forward } },
    routes: [{ name: 'route-1', ring: 'default', key: ['header:x-key'], onMissingKey: 'reject', forward }],
    limits: { replayBytes: 2 ** 20 },
  });
  expect(Object.keys(config)).not.toContain('node');
  expect(JSON.parse(JSON.stringify(config))).toStrictEqual(config);
});

test("the gossip defaults are the protocol's own", () => {
  const { gossip } = load(over({ membership: { gossip: { listen: '127.0.0.1:7946' } } })).membership;
  expect(gossip).toEqual({ ...GOSSIP_DEFAULTS, listen: '127.0.0.1:7946', join: [] });
});

test.each([
  ['250ms', 250],
  ['1.1s', 1100],
  ['1m30s', 90_000],
  ['2 h', 7_200_000],
  ['0', 0],
])('the duration %s', (delay, ms) => expect(load(over({ drain: { delay } })).drain.delay).toBe(ms));

test.each([
  ['512', 512],
  ['64KiB', 65_536],
  ['1.5 MiB', 1_572_864],
  ['2kB', 2000],
])('the size %s', (keyBytes, bytes) => expect(load(over({ limits: { keyBytes } })).limits.keyBytes).toBe(bytes));

test.each([
  [{ drain: { delay: '-1s' } }, 'is not a duration'],
  [{ drain: { delay: '1,5s' } }, 'is not a duration'],
  [{ drain: { delay: '25d' } }, 'at most 24d'],
  [{ drain: { timeout: 0 } }, 'at least 1ms'],
  [{ limits: { keyBytes: '1.234' } }, 'is not a size'],
  [{ workers: 1.5 }, 'whole number'],
  [{ log: { access: 'maybe' } }, 'true or false'],
  [{ version: 2 }, 'upgrade ringhop'],
  [{ trustedProxies: '10.0.0.0/33' }, 'not an IP address or range'],
  [{ tls: { cert: 'none.pem', key: 'none.pem' } }, 'none.pem" does not exist'],
])('%j is refused', (keys, message) => expect(mistakes(over(keys))).toContain(message));

test('a route overrides its ring, and the ring the top level, key by key', () => {
  const { routes } = load(
    over({
      forward: { timeout: '9s', retry: { schedule: ['1s'], jitter: 0 } },
      rings: { default: { ownership: 'preferred', hedge: '50ms', forward: { retry: { reroute: false } } } },
      routes: [
        { path: '/a', key: 'path', hedge: false, retry: { schedule: ['1s', '2s'] } },
        { key: 'path', retry: { maxRetries: 0 } },
      ],
    }),
  );
  expect(routes[0].forward).toMatchObject({ timeout: 9000, retry: { maxRetries: 2, jitter: 0, reroute: false } });
  expect(routes[0].forward.hedge).toBeUndefined();
  expect(routes[1].forward).toMatchObject({ hedge: 50, retry: { schedule: [1000], maxRetries: 0 } });
});

test.each([
  [{ service: 'h:1' }, 'b'],
  [{ service: 'h:1', advertise: 'h:9' }, 'h:9'],
  [{ service: 'h:1', name: 'c' }, 'c'],
])('the node %j is named %s', (node, name) => {
  const membership = { static: ['h:2', { name: 'b', address: 'localhost:8080' }] };
  expect(load(over({ node, membership })).node.name).toBe(name);
});

test('the library needs no routes, has no admin port, and takes a number as milliseconds', () => {
  const config = parseConfig({ membership: { static: 'h:1' }, forward: { timeout: 500 } }, 'library');
  expect(config).toMatchObject({ routes: [], forward: { timeout: 500 } });
  expect(config.admin).toBeUndefined();
  expect(() => parseConfig({ membership: { static: 'h:1' }, node: { name: 'a', service: 'h:2' } }, 'library')).toThrow(
    'node.service: is for a sidecar',
  );
});

test("one call's overrides are merged and checked like a route's", () => {
  const { forward } = load(LEAST);
  expect(parseForward({ retry: { schedule: [5] } }, forward, 'exclusive')).toEqual({
    ...forward,
    retry: { ...forward.retry, schedule: [5], maxRetries: 1 },
  });
  expect(() => parseForward({ hedge: 5 }, forward, 'exclusive')).toThrow('hedge: sends a request to a second member');
});
