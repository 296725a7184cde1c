import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { buildPlacement } from '../../src/coordination/placement.ts';
import { decodeProgress, encodeProgress } from '../../src/coordination/progress-message.ts';
import { decodeAssignment, decodeLease, encodeAssignment, encodeLease } from '../../src/coordination/records.ts';

/** Version 1 of each format. It must go on being read. */
const GOLDEN = JSON.parse(readFileSync(new URL('golden.json', import.meta.url), 'utf8'));

test('version 1 of an assignment is read, and written, as it was', () => {
  const assignment = decodeAssignment(JSON.stringify(GOLDEN.assignment));
  const b = { name: 'b', address: '10.0.0.2:3000', weight: 2, labels: { zone: 'x' }, status: 'unhealthy' };
  const first = { name: '10.0.0.1:3000', address: '10.0.0.1:3000', weight: 1, labels: {}, status: 'alive' };
  expect([assignment.members, assignment.previous.members]).toEqual([
    [first, b],
    [first, { ...b, status: 'alive' }],
  ]);
  const table = buildPlacement(assignment).epochs.get('default');
  expect([0, 1, 2, 3].map((shard) => table.versionAt(shard))).toEqual([1, 300, 300, 1]);
  expect(JSON.parse(encodeAssignment(assignment))).toEqual(GOLDEN.assignment);
});

test('version 1 of a lease and of a progress message are read, and written, as they were', () => {
  expect(JSON.parse(encodeLease(decodeLease(JSON.stringify(GOLDEN.lease))))).toEqual(GOLDEN.lease);
  expect(encodeProgress(decodeProgress(GOLDEN.progress))).toEqual(GOLDEN.progress);
});

test('an assignment has version 2 for just as long as keys linger in it, so that no earlier release acts on it', () => {
  const lingering = {
    default: [{ name: 'old', address: '10.0.0.9:3000', since: 1_700_000_000_000, positions: 'AQI=' }],
  };
  const record = { version: 2, assignment: { ...GOLDEN.assignment.assignment, lingering } };
  const assignment = decodeAssignment(JSON.stringify(record));
  const ring = buildPlacement(assignment).rings.get('default');
  expect([0, 1, 2, 3].filter((shard) => ring.ownerAt(shard).address === '10.0.0.9:3000')).toEqual([1, 3]);
  expect(JSON.parse(encodeAssignment(assignment))).toEqual(record);

  const ending = { ...assignment, lingering: undefined, previous: { ...assignment.previous, lingering } };
  expect(JSON.parse(encodeAssignment(ending)).version).toBe(2);
  expect(JSON.parse(encodeAssignment({ ...assignment, lingering: undefined }))).toEqual(GOLDEN.assignment);
});

test('fields that a later release adds are ignored', () => {
  const text = JSON.stringify(GOLDEN.assignment);
  expect(
    decodeAssignment(text.replaceAll('{"address"', '{"more":1,"address"').replace('"id"', '"more":1,"id"')),
  ).toEqual(decodeAssignment(text));
});

test.each([
  [{ gateways: [{}] }, 'it has a missing or wrong "id"'],
  [{ members: [{ address: 'nowhere' }] }, 'it has a wrong member: "nowhere" has no port'],
  [{ members: [0] }, 'it has a missing or wrong "members"'],
  [{ rings: { default: { algorithm: 'maglev', ownership: 'exclusive' } } }, 'it has a missing or wrong "algorithm"'],
  [{ epochs: { default: 'AAE=' } }, 'its table of epochs is damaged'],
  [{ lingering: { default: [{ name: 'a' }] } }, 'it has a missing or wrong "lingering"'],
  [{ epochs: {} }, 'its table of epochs is damaged'],
])('an assignment with %j is refused', (fields, reason) => {
  const text = JSON.stringify({ version: 1, assignment: { ...GOLDEN.assignment.assignment, ...fields } });
  expect(() => buildPlacement(decodeAssignment(text))).toThrow(reason);
});
