import { expect, it } from 'vitest';
import { Emitter } from '../../src/common/emitter.ts';
import { logClusterEvents } from '../../src/telemetry/cluster-events.ts';
import { capturedLog } from './observed.ts';

const differing = [
  { name: 'g2', differs: ['routes', 'rings'] },
  { name: 'g3', differs: ['routes'] },
];

it.each([
  ['leaderChanged', { leader: 'g1', version: 3 }, /^info: the leader is g1, at version 3$/],
  ['leaderChanged', { leader: null, version: 3 }, /^warn: there is no leader/],
  ['gatewaysChanged', { gateways: ['g1', 'g2'], version: 3 }, /^info: 2 gateways at version 3: g1, g2$/],
  [
    'gatewaysDiffer',
    { gateways: differing },
    /^warn: .* g2 \(routes, rings\), g3 \(routes\), so [^,]*, and [^,]*: give/,
  ],
  ['gatewaysDiffer', { gateways: [] }, /^info: .* agree again$/],
  [
    'gatewayUnreachable',
    { name: 'g2', address: 'h:1', reason: 'silent' },
    /^warn: cannot reach .*g2 at h:1 \(silent\)/,
  ],
  ['gatewayUnreachable', { name: 'g2', address: 'h:1', reason: null }, /^info: .* reached again$/],
  ['coordinationProblem', { problem: 'etcd is down' }, /^warn: .*: etcd is down$/],
  ['coordinationProblem', { problem: null }, /^info: .* recovered$/],
  ['outage', { mode: 'serving', timeLeft: 3_660_400, missing: [] }, /^warn: outage mode: .* within 1 h 1 min$/],
  ['outage', { mode: 'stopped', timeLeft: 9000, missing: ['g2'] }, /^error: .* no promise from g2/],
  ['outage', { mode: 'stopped', timeLeft: 0, missing: ['g2'] }, /^error: .* maxOutage has passed/],
  ['outage', { mode: 'stopped', timeLeft: 9000, missing: [] }, /^error: .* not every other node/],
  ['outage', { mode: 'off', timeLeft: null, missing: [] }, /^info: outage mode is over/],
  ['hookFailed', { ring: 'r', hook: 'release', member: 'a', error: 'no' }, /^warn: the release hook of a failed/],
])('logs %s %j', (event, payload, expected) => {
  const { log, lines } = capturedLog();
  const events = new Emitter();
  logClusterEvents(log, events);
  events.emit(event, payload);
  expect(lines().map(({ level, msg }) => `${level}: ${msg}`)).toEqual([expect.stringMatching(expected)]);
});
