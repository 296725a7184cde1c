import { createServer } from 'node:http';
import { chromium } from 'playwright-core';
import { describe, expect, onTestFinished, test } from 'vitest';
import { ForwardedProof } from '../../src/http/forwarded.ts';
import { createNode } from '../../src/index.ts';
import { KEYS, keyOwnedBy, ownerAmong, startMembers, startSidecars } from '../support/cluster.ts';
import { freeAddress, SECRET, send, startNode, startService } from '../support/nodes.ts';
import { findProgram } from '../support/programs.ts';
import { bearer } from './request.ts';

const NAMES = ['a', 'b', 'c'];
const executablePath = findProgram('chromium');

function preflight(address, { path = '/', method = 'POST', headers = {} } = {}) {
  const announcing = { origin: 'http://page.test', 'access-control-request-method': method };
  return send(address, { path, method: 'OPTIONS', headers: { ...announcing, ...headers } });
}

/** `c` alone is on the ring `files`. */
async function gateway(routes) {
  const members = await startMembers(NAMES);
  const labelled = members.map((member) => ({ ...member, labels: { role: member.name === 'c' ? 'files' : 'api' } }));
  const rings = { default: { select: { role: 'api' } }, files: { select: { role: 'files' } } };
  return (await startNode({ membership: { static: labelled }, rings, routes })).address;
}

test.for([
  'header:x-key',
  'cookie:sid',
  'jwt:sub',
  'json:/id',
  '{path}/{header:x-user}',
  { from: 'header:x-key', match: '(.)' },
  ['query:id', 'header:x-key'],
])('a preflight passes without the key %j, and no other OPTIONS does', async (key) => {
  const address = await gateway([{ key }]);
  expect((await preflight(address)).json()).toMatchObject({ method: 'OPTIONS' });
  for (const headers of [{ origin: 'http://page.test' }, { 'access-control-request-method': 'GET' }]) {
    expect((await send(address, { method: 'OPTIONS', headers })).status).toBe(400);
  }
});

test('a key in the URL takes a preflight to its owner, and is missed as in the request', async () => {
  const address = await gateway([{ methods: ['PUT'], key: 'query:id' }]);
  for (const key of KEYS.slice(0, 6)) {
    expect((await preflight(address, { path: `/?id=${key}`, method: 'PUT' })).owner).toBe(ownerAmong(['a', 'b'])(key));
  }
  expect((await preflight(address, { method: 'PUT' })).status).toBe(400);
  expect((await preflight(address, { path: '/?id=1', method: 'DELETE' })).status).toBe(404);
});

test('a preflight goes to the services of the method that it announces, unless a route names OPTIONS', async () => {
  const address = await gateway([
    { path: '/named', methods: ['OPTIONS'], onMissingKey: 'spread', ring: 'files' },
    { methods: ['POST'], key: 'header:x-key' },
    { key: 'path', ring: 'files' },
  ]);
  expect((await preflight(address)).owner).toMatch(/a|b/);
  expect((await preflight(address, { method: 'GET' })).owner).toBe('c');
  expect((await preflight(address, { path: '/named' })).owner).toBe('c');
});

test.each([
  ['header:x-tenant', 'path', [200, 200, 200]],
  ['key', 'header:x-key', [200, 200, 200]],
  [['jwt:org', 'ip'], 'path', [200, 200, 200]],
  ['ip', 'header:x-key', [200, 429, 429]],
])('under a limit by %j with the key %s, preflights get %j', async (by, key, expected) => {
  const address = await gateway([{ key, rateLimit: { rate: 0.001, by } }]);
  const statuses = [];
  for (const _ of expected) statuses.push((await preflight(address)).status);
  expect(statuses).toEqual(expected);
});

describe('a sidecar', () => {
  test('gives a preflight without a key to its own service, whoever says that it was forwarded', async () => {
    const { nodes } = await startSidecars(NAMES);
    for (const name of NAMES) {
      for (const headers of [{}, {}, { 'x-ringhop-forwarded': 'v=1' }]) {
        const seen = (await preflight(nodes[name].address, { headers })).json();
        expect([seen.name, seen.headers.via]).toEqual([name, '1.1 ringhop']);
      }
    }
  });

  test('sends it on when its service is down, or not on the ring', async () => {
    const { nodes } = await startSidecars(NAMES, { listed: ['a', 'b'] });
    expect((await preflight(nodes.c.address)).json().name).toMatch(/a|b/);
    nodes.a.reconfigure({ node: { name: 'a', service: await freeAddress() } });
    expect((await preflight(nodes.a.address)).json().name).toBe('b');
  });

  test('takes one that a peer routed as a plain OPTIONS, but lets no client choose the member for a key', async () => {
    const routes = [{ methods: ['POST'], key: 'query:id' }, { onMissingKey: 'spread' }];
    const { nodes } = await startSidecars(NAMES, { routes });
    const path = `/?id=${keyOwnedBy('b', NAMES)}`;
    const claiming = (proof) => preflight(nodes.a.address, { path, headers: { 'x-ringhop-forwarded': proof } });
    expect((await preflight(nodes.a.address, { path })).owner).toBe('b');
    expect((await claiming(new ForwardedProof([SECRET]).sign('a'))).owner).toBe('a');
    expect((await claiming('v=1')).status).toBe(421);
  });
});

test('the library leaves a preflight without a key to the application', async () => {
  const address = await freeAddress();
  const server = createServer();
  const node = createNode({ server, node: { advertise: address }, membership: { static: [address] } });
  onTestFinished(() => node.close());
  server.on('request', async (request, response) => {
    if (await node.handleOrForward(request.headers['x-key'], request, response)) response.end('the application');
  });
  await startService(server, address);
  expect((await preflight(address)).text).toBe('the application');
  expect((await send(address, { method: 'OPTIONS' })).status).toBe(400);
});

test.skipIf(!executablePath)('a page on another origin reaches its owners', { timeout: 90_000 }, async () => {
  const preflights = [];
  const handlerFor = (name) => (request, response) => {
    if (request.method === 'OPTIONS') preflights.push(request.url);
    response.setHeader('access-control-allow-origin', '*');
    response.setHeader('access-control-allow-methods', 'PUT');
    response.setHeader('access-control-allow-headers', 'x-key, authorization');
    response.end(name);
  };
  const routes = [{ methods: ['PUT'], key: ['header:x-key', 'jwt:sub'], rateLimit: { rate: 0.001 } }];
  const { nodes } = await startSidecars(NAMES, { handlerFor, routes });
  const site = await startService((_, response) => response.end('a page'));
  const browser = await chromium.launch({ executablePath });
  onTestFinished(() => browser.close());
  const page = await browser.newPage();
  await page.goto(`http://${site}/`);

  const put = (path, headers) =>
    page.evaluate(
      async ([url, headers]) => (await fetch(url, { method: 'PUT', headers })).text(),
      [`http://${nodes.a.address}${path}`, headers],
    );
  expect(await put('/header', { 'x-key': keyOwnedBy('b', NAMES) })).toBe('b');
  expect(await put('/token', { authorization: bearer(`{"sub":"${keyOwnedBy('c', NAMES)}"}`) })).toBe('c');
  expect(preflights).toEqual(['/header', '/token']);
});
