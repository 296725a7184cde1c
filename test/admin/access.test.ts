import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { refusalOf } from '../../src/admin/access.ts';
import { parseAddress } from '../../src/common/address.ts';
import { send } from '../support/nodes.ts';
import { scratchFolder } from '../support/programs.ts';
import { fakeNode, startAdmin } from './fake-node.ts';

const READS = [
  '/metrics',
  '/status.json',
  ...'members lookup shards peers hot-keys events'.split(' ').map((p) => `/v1/${p}`),
];
const TOKEN = 'a-token-that-only-tests-use';

async function expectAllRefused({ get, state }, headers, code) {
  const replies = [...READS.map((path) => get(path, { headers })), get('/v1/drain', { method: 'POST', headers })];
  for (const reply of await Promise.all(replies)) {
    expect(reply.json().code).toBe(code);
    expect(Object.keys(reply.headers).join()).not.toContain('access-control');
  }
  expect(state.draining).toBe(false);
}

describe('without a token', () => {
  it.each([
    [{ origin: 'https://example.com' }, 'forbidden_origin'],
    [{ origin: 'http://127.0.0.1:1' }, 'forbidden_origin'],
    [{ origin: 'null' }, 'forbidden_origin'],
    [{ 'sec-fetch-site': 'same-site' }, 'forbidden_origin'],
    [{ 'sec-fetch-site': 'cross-site', 'sec-fetch-dest': 'document' }, 'forbidden_origin'],
    [{ host: 'example.com:9190', origin: 'http://example.com:9190' }, 'forbidden_host'],
    [{ host: '127.0.0.1.example.com' }, 'forbidden_host'],
    [{ host: 'localhost.example.com' }, 'forbidden_host'],
  ])('%j can neither read nor drain', async (headers, code) => {
    await expectAllRefused(await startAdmin(), headers, code);
  });

  it.each(['localhost:8000', '[::1]:9190', '127.0.0.1'])('its own page works at %s', async (host) => {
    const { get } = await startAdmin();
    const headers = { host, origin: `http://${host}`, 'sec-fetch-site': 'same-origin' };
    expect((await get('/v1/members', { headers })).status).toBe(200);
  });

  it('a link may lead to the page, but a frame may not', async () => {
    const { get } = await startAdmin();
    const from = (dest) => get('/', { headers: { 'sec-fetch-site': 'cross-site', 'sec-fetch-dest': dest } });
    const [link, frame] = [await from('document'), await from('iframe')];
    expect([link.status, frame.status]).toEqual([200, 403]);
    expect(link.headers['content-security-policy']).toMatch(/default-src 'none'.*frame-ancestors 'none'/);
  });

  it('a listener off loopback answers nobody', () => {
    expect(refusalOf({ host: 'localhost' }, parseAddress('0.0.0.0:9190'), undefined, false).body).toContain(
      'token_required',
    );
  });

  it('a Unix socket takes any Host', async () => {
    const socketPath = join(scratchFolder(), 'admin.sock');
    await startAdmin(fakeNode(), `unix:${socketPath}`);
    expect((await send('ringhop', { path: '/v1/members', socketPath })).status).toBe(200);
  });
});

describe('with a token', () => {
  const start = () => startAdmin(fakeNode({ admin: { token: TOKEN } }));
  const bearer = { authorization: `Bearer ${TOKEN}` };

  it.each([
    [{}, 'unauthorized'],
    [{ authorization: `Bearer ${TOKEN}x` }, 'unauthorized'],
    [{ authorization: TOKEN }, 'unauthorized'],
    [{ ...bearer, origin: 'https://example.com' }, 'forbidden_origin'],
  ])('%j can neither read nor drain', async (headers, code) => {
    await expectAllRefused(await start(), headers, code);
  });

  it('the probes need none, and the page comes with its 401', async () => {
    const { get } = await start();
    const replies = await Promise.all(
      ['/healthz', '/readyz', '/'].map((path) => get(path, { headers: { host: 'pod' } })),
    );
    expect(replies.map(({ status }) => status)).toEqual([200, 200, 401]);
    expect(replies[2].headers['www-authenticate']).toMatch(/^Bearer/);
  });

  it('it works under any name, until a reload changes it', async () => {
    const { get, state } = await start();
    const ask = async () => (await get('/metrics', { headers: { ...bearer, host: 'ringhop.internal' } })).status;
    expect(await ask()).toBe(200);
    state.config = { ...state.config, admin: { token: 'another' } };
    expect(await ask()).toBe(401);
  });
});
