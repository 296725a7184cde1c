import { expect, test } from 'vitest';
import { toKey } from '../../src/ring/key.ts';
import { Ring } from '../../src/ring/ring.ts';
import { over } from '../config/files.ts';
import { adminServer, alive, command, member } from './ringhop.ts';

const three = ['a', 'b', 'c'].map((name) => member(name));
const four = [...three, member('d')];
const config = (list, more = {}) => over({ membership: { static: list }, ...more });
const files = {
  old: config(three),
  new: config(four),
  three: JSON.stringify(three),
  four: JSON.stringify({ members: four }),
};
const ringsOf = async (line, more = {}) =>
  JSON.parse((await command(`plan --json ${line}`, { ...files, ...more })).out).rings;

test('says how much moves, from whom to whom, and the balance', async () => {
  const { out } = await command('plan old new', files);
  expect(out).toContain('ring default: 25.53% of keys move (exact)\n\nFROM  TO  KEYS\na     d   9.08%\n');
  expect(out).toContain('\nd       -       25.53%\n');
  expect(out).toContain('1.02 before, 1.02 after');
  expect((await command('plan old old', files)).out).toContain('no keys move');
});

test('--keys counts each of them once', async () => {
  const keys = Array.from({ length: 200 }, (_, i) => `é${i}`);
  const ring = Ring.build({ algorithm: 'ketama' }, four);
  const movedCount = keys.filter((key) => ring.lookup(toKey(key)).name === 'd').length;
  expect(await ringsOf('old new --keys k', { k: [...keys, ...keys].join('\r\n') })).toMatchObject([
    { method: 'keys', total: 200, movedCount, after: { d: movedCount / 200 } },
  ]);
});

test('member files take their rings from the config', async () => {
  const rings = { default: { shards: 64 } };
  const sharded = { old: config(three, { rings }), new: config(four, { rings }) };
  const expected = await ringsOf('old new', sharded);
  expect(expected).toMatchObject([{ total: 64 }]);
  expect(await ringsOf('three four -c old', sharded)).toEqual(expected);
  expect(await ringsOf('old four', sharded)).toEqual(expected);
});

test('--set changes only NEW, and balance goes by weight', async () => {
  const [{ flows, after, balance }] = await ringsOf('old old --set membership.static.0.weight=2');
  expect(flows.map(({ to }) => to)).toEqual(['a', 'a']);
  expect(balance.after).toBeCloseTo(Math.max(after.a * 2, after.b * 4, after.c * 4));
});

test('a ring that only one side has', async () => {
  const [ring, ...others] = await ringsOf('old old --set rings.r.shards=1 --ring r');
  expect(ring).toMatchObject({ ring: 'r', moved: 1, flows: [{ from: null }], balance: { before: null, after: 3 } });
  expect(others).toEqual([]);
});

test("under gossip it takes the running list, with NEW's own node in it", async () => {
  const members = [alive('a'), alive('b'), alive('c'), alive('x', { status: 'faulty' })];
  const { address } = await adminServer(() => [200, { members }]);
  const gossip = over({ membership: { gossip: { listen: '127.0.0.1:0' } }, admin: { listen: address } });
  expect(await ringsOf('g g --set node.name=d --set node.service=h:1', { g: gossip })).toEqual(
    await ringsOf('old new'),
  );
});

test('warns that it does not count a change of the selector, and adds no member for a pod', async () => {
  const { address } = await adminServer(() => [200, { members: [alive('a'), alive('b')] }]);
  const pods = over({
    membership: { kubernetes: { selector: 'a=b', port: 80 } },
    admin: { listen: address },
    node: { name: 'd', service: 'h:1' },
  });
  const { out, err } = await command('plan p p --set membership.kubernetes.selector=a=c', { p: pods });
  expect([out, err]).toEqual([expect.stringContaining('no keys move'), expect.stringContaining('in another way')]);
});

test('warns of a route whose key changes', async () => {
  expect((await command('plan old old --set routes.0.key=path', files)).err).toContain('route route-1 has another');
});

test.each([
  ['old missing.yaml', 'missing.yaml: there is no such file'],
  ['old new --keys missing.txt', 'missing.txt: there is no such file'],
  ['old new --keys blank', 'blank: has no keys'],
  ['old new --ring defualt', 'did you mean "default"?'],
  ['old new -c old', 'both configs'],
])('%s is refused', async (line, message) => {
  expect((await command(`plan ${line}`, { ...files, blank: '\n' })).failure).toContain(message);
});
