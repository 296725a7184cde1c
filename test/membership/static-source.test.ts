import { expect, test } from 'vitest';
import { SetupError } from '../../src/common/errors.ts';
import { StaticSource } from '../../src/membership/static-source.ts';
import { member, started } from './harness.ts';

test('an empty first list is still a change', async () => {
  const { changes } = await started(new StaticSource([]));
  expect(changes).toEqual([{ members: [], added: [], updated: [], removed: [] }]);
});

test('labels count as a difference, but their order and the spelling of an address do not', async () => {
  const { source, changes } = await started(new StaticSource([member('a', 1, { labels: { x: '1', y: '2' } })]));
  source.replace([member('a', 1, { address: 'http://127.0.0.1:1/', labels: { y: '2', x: '1' } })]);
  expect(changes).toHaveLength(1);
  source.replace([member('a', 1, { labels: { x: '1', z: '2' } })]);
  expect(changes[1].updated).toMatchObject([{ labels: { x: '1', z: '2' } }]);
});

test.each(
  [
    [[member('', 1)], 'the name is empty'],
    [[member('a\r\nb', 1)], 'control character'],
    [[member('x'.repeat(513), 1)], 'longer than 512 bytes'],
    [[member('a', 0)], 'port 0'],
    [[member('a', 1, { address: 'nowhere' })], 'has no port'],
    [[member('a', 1, { weight: 0 })], 'above 0'],
    [[member('a', 1, { weight: Number.NaN })], 'not NaN'],
    [[member('a', 1, { weight: 1001 })], 'at most 1000'],
    [[member('a', 1, { labels: { zone: 1 } })], 'label "zone" must be text'],
    [[member('a', 1), member('a', 2)], 'two members are named "a"'],
    [[member('a', 1), member('b', 1, { address: 'http://127.0.0.1:1' })], '"a" and "b" have the same address'],
    [Array.from({ length: 10_001 }, (_, n) => member(`m${n}`, n + 1)), 'at most 10000 members'],
  ].map(([list, message]) => ({ list, message })),
)('a bad list is refused and the old one stands: $message', async ({ list, message }) => {
  const seen = await started(new StaticSource([member('old', 1)]));
  expect(() => seen.source.replace(list)).toThrow(SetupError);
  expect(() => new StaticSource(list)).toThrow(message);
  expect(seen.names()).toEqual(['old']);
});
