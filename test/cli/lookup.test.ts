import { expect, test } from 'vitest';
import { toKey } from '../../src/ring/key.ts';
import { Ring } from '../../src/ring/ring.ts';
import { over } from '../config/files.ts';
import { adminServer, command, member } from './ringhop.ts';

const members = [member('a'), member('b', { weight: 2 }), member('c')];
const keys = ['José', '007', 'a+b&c=%41#', ...Array.from({ length: 100 }, (_, i) => `k${i}`)];
const rings = { sharded: { algorithm: 'nginx', shards: 16 }, empty: { select: { no: 'one' } } };
const lookup = (line, more = {}) =>
  command(`lookup -c proxy.yaml ${line}`, {
    'proxy.yaml': over({ membership: { static: members }, rings, ...more }),
    'm.json': JSON.stringify(members),
  });

test.each([{ static: members }, { file: 'm.json' }])('needs no node with a list: %#', async (membership) => {
  const ring = Ring.build({ algorithm: 'ketama' }, members);
  const out = keys.map((key) => `${key}\t${ring.lookup(toKey(key)).name}\n`).join('');
  expect(await lookup(keys.join(' '), { membership })).toEqual({ out, err: '' });
});

test('--ring and --json', async () => {
  const ring = Ring.build(rings.sharded, members);
  const expected = keys.map((key) => {
    const { name, address } = ring.lookup(toKey(key));
    return { key, ring: 'sharded', member: name, address, shard: ring.position(toKey(key)) };
  });
  expect(JSON.parse((await lookup(`--json --ring sharded ${keys.join(' ')}`)).out)).toEqual(expected);
});

test('a key cannot add a column or a line', async () => {
  expect((await lookup('a\tb\nc')).out).toMatch(/^a\\x09b\\x0ac\t\w\n$/);
});

test('a ring that is unknown, empty or unused', async () => {
  expect((await lookup('--ring shraded k')).failure).toContain('did you mean "sharded"?');
  expect((await lookup('--ring empty k')).failure).toContain('has no members');
  expect((await lookup('k', { routes: { key: 'path', ring: 'sharded' } })).err).toContain('--ring sharded?');
});

test("warns that the config's answer may not be that of coordinated gateways", async () => {
  expect(await lookup('k', { coordination: { file: 'assignment.json' } })).toEqual({
    out: (await lookup('k')).out,
    err: expect.stringContaining('ask one with --admin'),
  });
});

test('asks the node with any other source or --admin, and keeps the order', async () => {
  const { address } = await adminServer(({ searchParams: query }) => [
    200,
    { member: `${query.get('ring')}/${query.get('key')}`, address: 'h:1' },
  ]);
  const out = keys.map((key) => `${key}\tsharded/${key}\n`).join('');
  const line = `--ring sharded ${keys.join(' ')}`;
  expect((await lookup(line, { membership: { dns: '_a.b' }, admin: { listen: address } })).out).toBe(out);
  expect((await lookup(`--admin ${address} ${line}`)).out).toBe(out);
});
