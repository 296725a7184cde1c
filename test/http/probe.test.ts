import { createServer } from 'node:http';
import { createServer as createHttp2Server, createSecureServer } from 'node:http2';
import { createServer as createTcpServer } from 'node:net';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { createProbe } from '../../src/http/probe.ts';
import { listening } from '../membership/harness.ts';
import { openssl, tlsIdentity } from '../support/certificates.ts';
import { FakeClock } from '../support/fake-clock.ts';
import { freePort, scratchFolder } from '../support/programs.ts';

describe('createProbe', () => {
  const probe = (address, options) => createProbe({ type: 'http', path: '/200', timeout: 20_000, ...options })(address);
  // The body never ends: only the head counts.
  const answer = (request, response) => {
    response.writeHead(request.headers['x-ringhop-probe'] === '1' ? Number(request.url.slice(1)) : 400).write('.');
  };

  test('a stall of its own process does not count against the member', async () => {
    const clock = new FakeClock();
    const result = probe(await listening(createServer(answer)), { clock, timeout: 1000 });
    clock.time = 5000;
    expect(clock.step()).toBe(true);
    await expect(result).resolves.toBeUndefined();
  });

  test.each([
    ['http1', createServer],
    ['http2', createHttp2Server],
  ])('over %s, 2xx and 3xx are healthy, on a port or a Unix socket', async (protocol, create) => {
    const path = join(scratchFolder(), 'socket');
    await listening(create(answer), path);
    for (const address of [await listening(create(answer)), `unix:${path}`]) {
      await probe(address, { protocol });
      await probe(address, { protocol, path: '/302' });
      await expect(probe(address, { protocol, path: '/404' })).rejects.toThrow('GET /404 answered 404');
    }
  });

  test.each(['http1', 'http2'])('over %s, a server that is not HTTP or never answers is down', async (protocol) => {
    const rude = await listening(createTcpServer((socket) => socket.end('220 mail\r\n')));
    await expect(probe(rude, { protocol })).rejects.toThrow();
    const silent = await listening(createTcpServer());
    await expect(probe(silent, { protocol, timeout: 20 })).rejects.toThrow('no answer within 20 ms');
  });

  test('a TCP probe needs only an open port', async () => {
    await probe(await listening(createTcpServer()), { type: 'tcp' });
    await expect(probe(`127.0.0.1:${await freePort()}`, { type: 'tcp' })).rejects.toThrow('ECONNREFUSED');
  });

  test.skipIf(!openssl).each(['http1', 'http2'])('over %s, TLS is verified', async (protocol) => {
    const { cert, key } = tlsIdentity('service', 'DNS:service.test').pems;
    const address = await listening(createSecureServer({ cert, key, allowHTTP1: true }, answer));
    await probe(address, { protocol, tls: { ca: cert, servername: 'service.test', verify: true } });
    await probe(address, { protocol, tls: { verify: false } });
    await expect(probe(`https://${address}`, { protocol })).rejects.toThrow(/self.signed/);
    await expect(probe(address, { protocol, tls: { ca: cert, verify: true } })).rejects.toThrow('does not match');
  });
});
