import { once } from 'node:events';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { version } from '../../package.json';
import { LEAST, MEMBERS, over } from '../config/files.ts';
import { scratchFolder } from '../support/programs.ts';
import { adminServer, command, program, start } from './ringhop.ts';

const files = { 'proxy.yaml': LEAST };

test('--version', async () => {
  expect(await program(['--version'])).toEqual({ out: `${version}\n`, err: '', status: 0 });
});

test.each(['check', 'serve'])('%s prints a mistake with its place and no stack, and exits 1', async (name) => {
  expect(await program([name], { files: { 'proxy.yaml': `${MEMBERS}rotues: []` } })).toEqual({
    out: '',
    err: 'proxy.yaml:2:1: unknown key "rotues": did you mean "routes"?\n',
    status: 1,
  });
});

test('a port in use is reported at its key', async () => {
  const { address } = await adminServer(() => [200]);
  const config = `${LEAST}listen: ${address}\nadmin: false`;
  const { err, status } = await program(['serve'], { files: { 'proxy.yaml': config } });
  expect(err).toMatch(/^proxy\.yaml:3:9: listen: .* is already in use.*\n$/);
  expect(status).toBe(1);
});

test('a command line that is not understood exits 2', async () => {
  expect(await program(['chek'])).toMatchObject({ out: '', err: expect.stringContaining('"check"?'), status: 2 });
});

test('lookup reads standard input', async () => {
  expect(await program(['lookup'], { files, input: 'a\r\n\r\nJosé' })).toEqual({
    out: 'a\t127.0.0.1:3000\nJosé\t127.0.0.1:3000\n',
    err: '',
    status: 0,
  });
});

test('lookup answers a key before its input ends, and stops quietly when its reader goes', async () => {
  const child = start(['lookup'], files);
  child.stdin.write('a\n');
  expect(String(await once(child.stdout, 'data'))).toBe('a\t127.0.0.1:3000\n');
  await once(child.stdout.destroy(), 'close');
  child.stdin.write('b\n');
  expect(await Promise.all([text(child.stderr), once(child, 'close')])).toEqual(['', [0, null]]);
});

test('with --admin, a broken proxy.yaml is no obstacle, and the token may come from the environment', async () => {
  const { address, seen } = await adminServer(() => [200, { members: [] }]);
  const options = { files: { 'proxy.yaml': '{' }, env: { RINGHOP_ADMIN_TOKEN: 't' } };
  expect(await program(['members', '--admin', address], options)).toMatchObject({ err: '', status: 0 });
  expect(seen).toEqual([{ line: 'GET /v1/members', authorization: 'Bearer t' }]);
});

test('members, lookup and drain against a running node', async () => {
  const listen = `unix:${join(scratchFolder(), 'admin')}`;
  const config = over({ listen: '127.0.0.1:0', admin: { listen, token: 't' }, rings: { default: { shards: 64 } } });
  const ask = async (line) => (await command(`${line} -c proxy.yaml`, { 'proxy.yaml': config })).out;
  const exited = once(start(['serve'], { 'proxy.yaml': config }), 'exit');
  await expect.poll(() => ask('members'), { timeout: 20_000 }).toMatch(/127\.0\.0\.1:3000 +alive/);

  const lookup = 'lookup --json José a+b&c=%41';
  expect(JSON.parse(await ask(`${lookup} --admin ${listen}`))).toEqual(JSON.parse(await ask(lookup)));
  expect(await ask('drain')).toContain('has stopped');
  expect(await exited).toEqual([0, null]);
});
