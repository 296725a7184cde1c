import { describe, expect, test } from 'vitest';
import { ForwardedProof } from '../../src/http/forwarded.ts';
import { createProbe } from '../../src/http/probe.ts';
import { echo, keyOwnedBy, startSidecars } from '../support/cluster.ts';
import { SECRET, send, startService, until } from '../support/nodes.ts';
import { TOPOLOGIES } from './topologies.ts';

describe.each(TOPOLOGIES)('through %s', (_, start) => {
  const setUp = async (config) => start(await startService(echo('owner')), config);

  test.each(['probe', 'owner', 'shard', 'epoch', 'fault'])("a client's x-ringhop-%s is dropped", async (field) => {
    const { address } = await setUp({ routes: [{ key: 'path' }] });
    for (const request of [{}, { body: 'x' }, { key: 'k', headers: { 'user-agent': 'ringhop-health' } }]) {
      const headers = { ...request.headers, [`x-ringhop-${field}`]: '1' };
      const reply = await send(address, { ...request, headers });
      expect([reply.owner, reply.json().headers[`x-ringhop-${field}`]]).toEqual(['owner', undefined]);
    }
  });

  test.each(['http1', 'http2'])('a health check over %s is answered by the node itself', async (protocol) => {
    const { address } = await setUp();
    // It has no key, so a node that routed it would answer 400.
    const probe = createProbe({ type: 'http', path: '/healthz', timeout: 20_000, protocol });
    await until(() => expect(probe(address)).resolves.toBeUndefined());
  });

  test('the service is told the time that is left, and the request id', async () => {
    const { address } = await setUp({ forward: { timeout: '60s' } });
    const seen = async (headers) => (await send(address, { key: 'k', headers })).json().headers;
    const left = async (headers) => Number((await seen(headers))['x-ringhop-timeout']);
    for (const [asked, most] of [
      [undefined, 60_000],
      ['30000', 30_000],
      ['999999', 60_000],
      ['soon', 60_000],
    ]) {
      const time = await left(asked && { 'x-ringhop-timeout': asked });
      expect([asked, time <= most && time > most - 25_000]).toEqual([asked, true]);
    }
    expect((await seen({ 'x-request-id': 'mine' }))['x-request-id']).toBe('mine');
  });
});

test('a client cannot keep a request from being replicated by saying that it was forwarded', async () => {
  const rings = { default: { ownership: 'preferred', replicate: { copies: 2 } } };
  const { nodes } = await startSidecars(['a', 'b'], { rings });
  const put = (claim) =>
    send(nodes.a.address, { key: keyOwnedBy('a', ['a', 'b']), body: 'x', headers: { 'x-ringhop-forwarded': claim } });
  expect((await put('v=1')).status).toBe(421);
  expect((await put(new ForwardedProof([SECRET]).sign('a'))).status).toBe(200);
});
