import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { decodeMessage, encodeMessage, MESSAGE_TYPES } from '../../../src/membership/swim/codec.ts';
import { SWIM_STATES } from '../../../src/membership/swim/record.ts';
import { MessageSealer, ReplayGuard } from '../../../src/membership/swim/sealer.ts';
import { simulate } from './simulated.ts';
import { plainMessage, profileOf, recordOf } from './wire.ts';

const check = (...property) => fc.assert(fc.property(...property), { seed: 7946, numRuns: 400 });

const whole = (min, bits) => fc.integer({ min, max: 2 ** bits - 1 });
const text = fc.string({ unit: 'grapheme', minLength: 1, maxLength: 4 });
const profiles = fc
  .record({
    gossip: fc.constantFrom('127.0.0.1:1', '[::1]:65535'),
    role: fc.constantFrom('observer', 'member', 'unhealthy', 'left'),
    generation: fc.nat(),
    name: text,
    weight: fc.nat(),
    labels: fc.dictionary(fc.constantFrom('a', 'é', 'constructor'), text, { noNullPrototype: true }),
  })
  .map(profileOf);
const records = fc.record({
  id: whole(1, 48),
  incarnation: whole(0, 48),
  state: fc.constantFrom(...SWIM_STATES),
  accuser: whole(0, 48),
  certain: fc.boolean(),
  profile: profiles,
});
const messages = fc.record({
  type: fc.constantFrom(...MESSAGE_TYPES),
  joined: fc.boolean(),
  quiet: fc.boolean(),
  majority: fc.boolean(),
  from: whole(1, 48),
  to: whole(0, 48),
  counter: whole(0, 48),
  seq: whole(0, 32),
  checksum: whole(0, 32),
  records: fc.array(records, { maxLength: 3 }),
});
const flips = fc.array(fc.tuple(fc.nat(), fc.integer({ min: 1, max: 255 })), { minLength: 1, maxLength: 3 });

function flipped(bytes, changes) {
  const copy = Buffer.from(bytes);
  for (const [at, bits] of changes) copy[at % copy.length] ^= bits;
  return copy;
}

const withProfile = (json) =>
  plainMessage({ records: [recordOf({ profile: { text: json, bytes: Buffer.byteLength(json) } })] });

describe('the decoder', () => {
  test('keeps the layout of version 1', () => {
    const profile = '["127.0.0.1:7946","member",1,"b","127.0.0.1:8080",1,{}]';
    const record = recordOf({ incarnation: 2, state: 'faulty', accuser: 9, certain: true });
    const bytes = new MessageSealer('ringhop', []).seal(plainMessage({ type: 'gossip', to: 8, records: [record] }));
    const layout = [
      `01 00 ${createHash('sha256').update('ringhop').digest('hex').slice(0, 8)}`,
      '04 07 000000000007 000000000008 000000000001 00000001 00000000 00000001',
      `000000000007 000000000002 000000000009 02 01 0037 ${Buffer.from(profile).toString('hex')}`,
    ];
    expect(bytes.toString('hex')).toBe(layout.join('').replaceAll(' ', ''));
  });

  test('gives back what was encoded', () => {
    check(messages, (message) => void expect(decodeMessage(encodeMessage(message))).toEqual(message));
  });

  test('refuses a message that is cut short or runs on', () => {
    check(messages, fc.nat(), (message, at) => {
      const bytes = encodeMessage(message);
      expect(decodeMessage(bytes.subarray(0, at % bytes.length))).toBeUndefined();
      expect(decodeMessage(Buffer.concat([bytes, Buffer.alloc(1 + (at % 30))]))).toBeUndefined();
    });
  });

  test('never throws, and what it accepts can be passed on', () => {
    const damaged = fc.tuple(messages, flips).map(([message, changes]) => flipped(encodeMessage(message), changes));
    check(fc.oneof(damaged, fc.uint8Array({ maxLength: 200, size: 'max' }).map(Buffer.from)), (bytes) => {
      const message = decodeMessage(bytes);
      if (message !== undefined) expect(decodeMessage(encodeMessage(message))).toEqual(message);
    });
  });

  test('refuses a profile with a field of the wrong type', () => {
    const good = JSON.parse(profileOf().text);
    check(fc.nat(good.length - 1), fc.jsonValue({ maxDepth: 1 }), (at, value) => {
      fc.pre(typeof value !== typeof good[at] || value === null || Array.isArray(value));
      expect(decodeMessage(withProfile(JSON.stringify(good.with(at, value))))).toBeUndefined();
    });
  });

  test('passes on the fields of a newer version', () => {
    const bytes = withProfile(JSON.stringify([...JSON.parse(profileOf().text), { more: 1 }]));
    expect(encodeMessage(decodeMessage(bytes))).toEqual(bytes);
  });
});

test('a sealed message hides its text, and opens only unchanged', () => {
  const sealer = new MessageSealer('ringhop', ['secret']);
  const plain = plainMessage({ records: [recordOf()] });
  check(flips, (changes) => {
    const sealed = sealer.seal(plain);
    const damaged = flipped(sealed, changes);
    fc.pre(!damaged.equals(sealed));
    expect(sealed.includes('member')).toBe(false);
    expect(sealed.equals(sealer.seal(plain))).toBe(false);
    expect(sealer.open(sealed)).toEqual(plain);
    expect(sealer.open(damaged)).toBeTypeOf('string');
  });
});

test('no counter is admitted twice, and a new highest always is', () => {
  check(fc.array(fc.integer({ min: 1, max: 300 }), { maxLength: 300, size: 'max' }), (counters) => {
    const guard = new ReplayGuard(1);
    return counters.every((counter, at) => {
      const earlier = counters.slice(0, at);
      const admitted = guard.admit(7, counter);
      return earlier.includes(counter) ? !admitted : admitted || counter < Math.max(...earlier);
    });
  });
});

simulate('sealed nodes count damaged and repeated datagrams, and change nothing for them', async (form) => {
  const cluster = await form(3, { options: { secrets: ['secret'] } });
  const [{ host, gossip }] = cluster.nodes;
  const state = () => cluster.nodes.map((node) => [node.gossip.members(), node.gossip.stats().checksum]);
  const before = state();
  const send = host.send.bind(host);
  let extras = 0;
  host.send = (address, bytes) => {
    const damage = [[Math.floor(cluster.random() * 1400), 1 + Math.floor(cluster.random() * 255)]];
    for (const copy of [bytes, bytes, flipped(bytes, damage)]) send(address, copy);
    extras += 2;
  };
  await cluster.run(20_000);
  host.send = send;
  await cluster.run(100);
  const counts = cluster.nodes.flatMap((node) => Object.values(node.gossip.stats().rejected));
  expect(counts.reduce((sum, count) => sum + count)).toBe(extras);
  expect(gossip.stats().probes.failed).toBe(0);
  expect(state()).toEqual(before);
});
