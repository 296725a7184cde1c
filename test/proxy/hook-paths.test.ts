import { expect, test } from 'vitest';
import { startSidecars } from '../support/cluster.ts';
import { send, startNode, startService } from '../support/nodes.ts';
import { ask, connectHttp2 } from './h2.ts';

const handoff = { hooks: { release: '/hooks/release', acquire: '/hooks/acquire?from=ringhop' } };
const SPELLINGS = [
  '/hooks/release',
  '/hooks/acquire?a=1',
  '/Hooks/%72elease/',
  '//hooks//release',
  '/open/../hooks/release',
  '/hooks\\release',
  '/hooks;a/release;b',
];

/** `reached` has the targets of clients' requests. The node's own calls of hooks have no X-Forwarded-For. */
function recorder() {
  const reached = [];
  const handler = ({ url, headers }, response) => {
    if (headers['x-forwarded-for'] !== undefined) reached.push(url);
    response.end();
  };
  return { reached, handler };
}

async function startGateway(config) {
  const { reached, handler } = recorder();
  const membership = { static: [{ name: 'a', address: await startService(handler) }] };
  return Object.assign(await startNode({ membership, handoff, ...config }), { reached });
}

test('a gateway refuses the path of a hook over HTTP/1, and passes others', async () => {
  const { address, reached } = await startGateway();
  const requests = [
    ...[...SPELLINGS, 'http://example.test/hooks/release'].map((path) => ({ path, body: '{}' })),
    ...['GET', 'PUT', 'DELETE', 'OPTIONS'].map((method) => ({ method })),
    { headers: { 'x-ringhop-forwarded': 'v=1' } },
    { headers: { connection: 'upgrade', upgrade: 'websocket' } },
    { body: '{}', headers: { expect: '100-continue' } },
    { key: undefined },
  ];
  for (const request of requests) {
    const { status, json } = await send(address, { key: 'k', path: '/hooks/release', ...request });
    expect([status, json().code], JSON.stringify(request)).toEqual([403, 'forbidden']);
  }
  expect((await send(address, { key: 'k', path: '/hooks/release-notes' })).status).toBe(200);
  expect(reached).toEqual(['/hooks/release-notes']);
});

test('a gateway refuses it over HTTP/2', async () => {
  const { address, reached } = await startGateway();
  const session = connectHttp2(address);
  for (const path of SPELLINGS) expect((await ask(session, { ':path': path }, '{}')).status, path).toBe(403);
  expect((await ask(session, { ':path': '/hooks/release-notes' })).status).toBe(200);
  expect(reached).toEqual(['/hooks/release-notes']);
});

test('the refusal comes before any route, and follows a reload', async () => {
  const gateway = await startGateway({ routes: [{ path: '/hooks/release', key: 'header:x-key' }] });
  const statusOf = async (path) => (await send(gateway.address, { key: 'k', path })).status;
  expect([await statusOf('/hooks/release'), await statusOf('/hooks/acquire')]).toEqual([403, 403]);
  gateway.reconfigure({ handoff: {} });
  expect([await statusOf('/hooks/release'), await statusOf('/hooks/acquire')]).toEqual([200, 404]);
});

test('a sidecar passes it on', async () => {
  const { reached, handler } = recorder();
  const { nodes } = await startSidecars(['a'], { handlerFor: () => handler, handoff });
  expect((await send(nodes.a.address, { key: 'k', path: '/hooks/release' })).status).toBe(200);
  expect(reached).toEqual(['/hooks/release']);
});
