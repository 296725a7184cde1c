// Forwarder, Gossip and HttpTransport take their options from the same declarations as proxy.yaml, with wider ranges.
import { expect, test } from 'vitest';
import { DEFAULT_POLICY, mergePolicy } from '../../src/forward/policy.ts';
import { upstreamLimitsOf } from '../../src/http/upstream/options.ts';
import { Forwarder, Gossip, HttpTransport, SetupError } from '../../src/index.ts';
import { resolveGossipOptions } from '../../src/membership/swim/options.ts';
import { withComments } from '../support/doc-comments.mjs';
import { LEAST, load, mistakes, over } from './files.ts';

const listen = '127.0.0.1:7946';
const forwarder = (options) => new Forwarder({ whoAmI() {}, lookup() {}, transport: {}, ...options });
const gossip = (options) => new Gossip({ listen, ...options });
const transport = (options) => new HttpTransport(options);

test('the defaults are those of proxy.yaml', () => {
  const { forward, upstream, limits } = load(LEAST);
  expect(DEFAULT_POLICY).toEqual(forward);
  expect(upstreamLimitsOf({})).toEqual({
    connectTimeout: upstream.connectTimeout,
    idleTimeout: upstream.idleTimeout,
    connections: 2 ** 31 - 1,
    headerBytes: limits.headerBytes,
    streamIdleTimeout: limits.streamIdleTimeout,
  });
});

test.each([
  { retry: { jitter: 5 } },
  { retry: { maxRetries: 1.5 } },
  { retry: { maxRetries: Infinity } },
  { retry: { onStatus: [200] } },
  { retry: { schedule: [Infinity] } },
  { timeout: 0 },
  { attemptTimeout: Infinity },
])('a Forwarder takes %o, which proxy.yaml refuses', (options) => {
  expect(() => forwarder(options)).not.toThrow();
  expect(mergePolicy(DEFAULT_POLICY, options)).toMatchObject(options);
  const written = JSON.parse(JSON.stringify(options, (_, value) => (value === Infinity ? '.inf' : value)));
  expect(mistakes(over({ forward: written }))).toContain('forward.');
});

test.each([{ faultyTimeout: Infinity }, { leaveTimeout: 0.5 }, { cluster: '' }, { probeInterval: 100 }])(
  'Gossip takes %o, which proxy.yaml refuses',
  (options) => {
    expect(resolveGossipOptions({ listen, ...options }, true)).toMatchObject(options);
    const written = Object.entries(options).map(([name, value]) => [name, value > 0 ? `${value}ms` : value]);
    expect(mistakes(over({ membership: { gossip: { listen, ...Object.fromEntries(written) } } }))).toContain('gossip.');
  },
);

test("Gossip's default probeTimeout follows a short probeInterval", () => {
  expect(resolveGossipOptions({ listen, probeInterval: 100 }, true).probeTimeout).toBe(40);
});

test('HttpTransport rounds a number up, and cuts it to what a timer can wait', () => {
  const limits = upstreamLimitsOf({ connections: 1.5, idleTimeout: Infinity });
  expect(limits).toMatchObject({ connections: 2, idleTimeout: 2 ** 31 - 1 });
});

test.each([
  [forwarder, { timeout: '3s' }, new RangeError('timeout must be a number, 0 or more')],
  [forwarder, { attemptTimeout: true }, new RangeError('attemptTimeout must be a number, 0 or more')],
  [forwarder, { retry: { jitter: -1 } }, new RangeError('retry.jitter must be a number, 0 or more')],
  [forwarder, { retry: { schedule: [0, NaN] } }, new RangeError('retry.schedule must be a number, 0 or more')],
  [forwarder, { idempotent: 'yes' }, new TypeError('idempotent must be true or false')],
  [transport, { connectTimeout: 0 }, new RangeError('connectTimeout must be a number, 1 or more')],
  [transport, { connections: -1 }, new RangeError('connections must be a number, 0 or more')],
  [gossip, { leaveTimeout: Infinity }, new SetupError('gossip: leaveTimeout must be a number above 0, not Infinity')],
  [gossip, { joinSize: 1.5 }, new SetupError('gossip: joinSize must be a whole number above 0, not 1.5')],
  [
    gossip,
    { labelLimits: { count: -1 } },
    new SetupError('gossip: labelLimits.count must be a whole number above 0, not -1'),
  ],
])('%#: the options are refused', (create, options, error) => expect(() => create(options)).toThrow(error));

test("a call's options leave those that it inherits as they were", () => {
  const before = structuredClone(DEFAULT_POLICY);
  expect(mergePolicy(DEFAULT_POLICY, { retry: { schedule: 5 } }).retry).toMatchObject({ schedule: [5], maxRetries: 1 });
  expect(DEFAULT_POLICY).toEqual(before);
});

test("an editor shows a setting's description on the public types", () => {
  const comments = withComments((commentOn) => [
    commentOn('ForwarderOptions', 'retry.jitter'),
    commentOn('ForwardOptions', 'breaker.cooldown'),
    commentOn('HttpTransportOptions', 'connectTimeout'),
    commentOn('GossipOptions', 'labelLimits.count'),
    commentOn('NodeOptions', 'membership.gossip.probeInterval'),
  ]);
  expect(comments).toEqual([
    'The part by which each wait varies at random.',
    'How long it stays open.',
    'How long connecting may take.',
    'The most labels on a member.',
    'Each node probes one other this often.',
  ]);
});
