import { generateKeyPairSync } from 'node:crypto';
import { expect, test } from 'vitest';
import { LEAST, over } from '../config/files.ts';
import { openssl, selfSigned } from '../support/certificates.ts';
import { command } from './ringhop.ts';

const check = (keys, files = {}) => command('check -c proxy.yaml', { 'proxy.yaml': over(keys), ...files });

test('sums up a valid config', async () => {
  expect(await command('check -c proxy.yaml --set listen=h:1', { 'proxy.yaml': LEAST })).toEqual({
    out: 'proxy.yaml is valid: a gateway on h:1, 1 member, 1 ring, 1 route\n',
    err: '',
  });
});

test("names a gateway's store and hooks, and never the store's password", async () => {
  const etcd = { endpoints: ['http://127.0.0.1:2379'], username: 'u', password: 'swordfish' };
  const handoff = { hooks: { release: '/release', acquire: '/acquire' } };
  const result = await check({ coordination: { etcd }, handoff });
  expect(result.out).toMatch(
    /a gateway on \S+, coordinated through etcd, .* calls release and acquire on its members\n$/,
  );
  const refused = await check({ coordination: { etcd: { ...etcd, password: ['swordfish'] } } });
  expect(refused.failure).toContain('coordination.etcd.password');
  expect(JSON.stringify([result, refused])).not.toContain('swordfish');
});

test('reads the member file, and warns by what is in it', async () => {
  const keys = { membership: { file: 'm.yaml' }, rings: { r: { select: { role: 'x' } } } };
  expect(await check(keys, { 'm.yaml': '[h:1, h:2]' })).toEqual({
    out: expect.stringContaining('2 members'),
    err: expect.stringMatching(/^warning: proxy\.yaml:1:\d+: rings\.r\.select: matches no member/),
  });
  expect((await check(keys, { 'm.yaml': '- h:1\n- h' })).failure).toMatch(/^m\.yaml:2:3: "h" has no port/);
  expect((await check(keys)).failure).toContain('m.yaml: cannot read the member file');
});

test.skipIf(!openssl)('opens the certificates', async () => {
  const newKey = () =>
    generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey.export({ type: 'pkcs8', format: 'pem' });
  const both = selfSigned('a');
  const failure = async (tls) => (await check({ tls }, { both, other: newKey() })).failure;
  expect(await failure({ cert: 'both', key: 'both', ca: 'both' })).toBeUndefined();
  expect(await failure({ cert: 'both', key: 'other' })).toContain('tls.key: is not the key of the first certificate');
  expect(await failure({ cert: 'other', key: 'other' })).toContain('tls.cert: "other" is not a certificate');
});
