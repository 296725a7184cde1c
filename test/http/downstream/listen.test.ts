import { createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { parseAddress } from '../../../src/common/address.ts';
import { listen, whyNotListening } from '../../../src/http/downstream/listen.ts';
import { load, mistakes, over } from '../../config/files.ts';
import { startMembers } from '../../support/cluster.ts';
import { hasIpv6, SECRET, send, spawnNode, startNode } from '../../support/nodes.ts';

test.each([
  ['10.0.0.7', '10.0.0.7'],
  ['fd00::7', '[fd00::7]'],
])('one spelling serves a pod at %s', (POD_IP, host) => {
  const at = (port) => `[\${POD_IP}]:${port}`;
  const node = { advertise: at(8080), service: at(3000) };
  const keys = { listen: at(8080), secret: SECRET, node, membership: { static: [at(8080), `https://${at(1)}`] } };
  expect(load(over(keys), { env: { POD_IP } })).toMatchObject({
    listen: `${host}:8080`,
    node: { advertise: `${host}:8080`, service: `${host}:3000` },
    membership: { static: [{ name: `${host}:8080` }, { address: `https://${host}:1` }] },
  });
});

test.each([
  ['fd00::7:8080', 'in brackets, as in [fd00::7]:8080'],
  [':::8080', 'in brackets, as in [::]:8080'],
  ['https://fd00:1:2:3:4:5:6:7:443/', 'in brackets, as in https://[fd00:1:2:3:4:5:6:7]:443'],
  ['::1', 'before its port, as in [::1]:8080'],
  ['[pod]:8080', 'write host:port'],
  ['[10.0.0]:8080', 'write host:port'],
])('%s is refused with its fix', (text, fix) => {
  expect(mistakes(over({ listen: text }))).toContain(fix);
});

test('without IPv6 in the kernel [::] is 0.0.0.0, and any other IPv6 address is an error', async () => {
  const server = createServer();
  onTestFinished(() => void server.close());
  const listenOnIpv4 = server.listen.bind(server);
  server.listen = (options) => {
    if (!options.host.includes(':')) return listenOnIpv4(options);
    process.nextTick(() => server.emit('error', Object.assign(new Error('no IPv6'), { code: 'EAFNOSUPPORT' })));
    return server;
  };
  expect(await listen(server, '[::1]:0').catch((error) => whyNotListening('it', error))).toContain('has no IPv6');
  expect(await listen(server, '[::]:0')).toBe(`0.0.0.0:${server.address().port}`);
});

test.skipIf(!hasIpv6).each([1, 2])('[::] takes both families with %i worker(s)', async (workers) => {
  const node = await (workers === 1 ? startNode : spawnNode)({
    ...{ workers, listen: '[::]:0', trustedProxies: ['127.0.0.0/8'] },
    admin: { listen: '[::]:0', token: 'a-token-that-only-tests-use' },
    membership: { static: await startMembers(['a']) },
  });
  const [port, adminPort] = [node.address, node.adminAddress].map((address) => parseAddress(address).port);
  for (const [host, podHost, chain] of [
    ['127.0.0.1', '10.0.0.7', '192.0.2.1, 127.0.0.1'],
    ['[::1]', '[fd00::7]', '::1'],
  ]) {
    const reply = await send(`${host}:${port}`, { key: 'k', headers: { 'x-forwarded-for': '192.0.2.1' } });
    expect(reply.json().headers['x-forwarded-for']).toBe(chain);
    const headers = { host: `${podHost}:${adminPort}` };
    const statusOf = async (path) => (await send(`${host}:${adminPort}`, { path, headers })).status;
    expect(await Promise.all(['/healthz', '/readyz', '/metrics'].map(statusOf))).toEqual([200, 200, 401]);
  }
});
