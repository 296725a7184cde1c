import { expect, test } from 'vitest';
import { SetupError } from '../../../src/common/errors.ts';
import { Gossip } from '../../../src/membership/swim/gossip.ts';
import { supersedes } from '../../../src/membership/swim/record.ts';
import { suspicionTimeout } from '../../../src/membership/swim/suspicion.ts';
import { member, started } from '../harness.ts';
import { recordOf } from './wire.ts';

const listen = '127.0.0.1:0';

test('a higher incarnation wins, and then the later state', () => {
  const ascending = [0, 1].flatMap((incarnation) =>
    ['alive', 'suspect', 'faulty', 'leave', 'tombstone'].map((state) => recordOf({ incarnation, state })),
  );
  for (const [i, a] of ascending.entries()) {
    for (const [j, b] of ascending.entries()) expect(supersedes(a, b)).toBe(i > j);
  }
});

test('a suspicion shortens with each confirmation, down to its floor', () => {
  const timeouts = [0, 1, 2, 3].map((confirmations) => Math.round(suspicionTimeout(4_000, confirmations, 2)));
  expect(timeouts).toEqual([24_000, 11_381, 4_000, 4_000]);
});

test.for([
  [{ listen: 'unix:/gossip' }, 'is not a gossip address'],
  [{ join: ['peer'] }, 'has no port'],
  [{ joinSize: 0 }, 'joinSize must be a whole number above 0'],
  [{ suspectTimeout: Infinity }, 'suspectTimeout must be a number above 0'],
  [{ probeInterval: 100, probeTimeout: 100 }, 'must be below probeInterval'],
])('the options %j are refused', ([options, cause]) => {
  expect(() => new Gossip({ listen, ...options })).toThrow(cause);
});

test.for([
  [{ listen: '192.0.2.1:7946' }, 'off loopback and needs a secret'],
  [{ advertise: '192.0.2.1:7946' }, 'off loopback and needs a secret'],
  [{ secrets: [''] }, 'a secret must not be empty'],
])('with %j it refuses to start, before it binds', async ([options, cause]) => {
  const transport = { open: () => expect.unreachable(), resolve: () => expect.unreachable() };
  const starting = new Gossip({ listen, ...options }, { transport }).start();
  await expect(starting).rejects.toThrow(cause);
  await expect(starting).rejects.toBeInstanceOf(SetupError);
});

test.for([
  [{ labels: Object.fromEntries([...'abcdef'].map((key) => [key, ''])) }, '6 labels, but labelLimits.count is 5'],
  [{ labels: { ['é'.repeat(17)]: '' } }, 'has a key above 32 bytes'],
  [{ labels: { a: 'v'.repeat(129) } }, 'has a value above 128 bytes'],
  [{ labels: { __own: '' } }, 'reserved "__"'],
  [{ labels: { a: '' } }, 'labelLimits.count is 0', { count: 0 }],
  [{ name: 'two\nlines' }, 'without control characters'],
  [{ name: 'n'.repeat(1_280) }, '1280 fit'],
  [{ weight: -1 }, 'a weight must be'],
  [{ address: 'nowhere' }, 'has no port'],
])('bad entry %# is refused, and the good one stays', async ([fields, cause, labelLimits]) => {
  const { source } = await started(new Gossip({ listen, labelLimits }));
  const self = member('a', 8001);
  await source.registration.announce(self, 'alive');
  await expect(source.registration.announce({ ...self, ...fields }, 'alive')).rejects.toThrow(cause);
  await source.setLabels({});
  expect(source.members()).toEqual([{ ...self, status: 'alive' }]);
});
