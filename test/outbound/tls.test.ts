import http2 from 'node:http2';
import https from 'node:https';
import { beforeAll, describe, expect, test } from 'vitest';
import { openssl, selfSigned } from '../support/certificates.ts';
import { listen, rawServer, rig } from './harness.ts';

describe.skipIf(!openssl)('TLS', () => {
  let pem = Buffer.alloc(0);
  beforeAll(() => {
    pem = selfSigned('test');
  });

  const handler = ({ socket, httpVersion }, response) => response.end(`${httpVersion} ${socket.servername}`);
  const serveTls = (options) =>
    listen(http2.createSecureServer({ key: pem, cert: pem, allowHTTP1: true, ...options }, handler));

  describe.each([
    ['http1', '1.1'],
    ['http2', '2.0'],
  ])('under %s', (protocol, version) => {
    test('the server name comes from the options, never from Host', async () => {
      const server = await serveTls();
      const { ask } = rig(server.address, { protocol, tls: { ca: pem, servername: 'member.test' } });
      for (const host of ['a.test', 'b.test']) {
        expect((await ask({ headers: ['Host', host] })).text).toBe(`${version} member.test`);
      }
      expect(server.sockets).toHaveLength(1);
    });

    test('an unknown authority or a wrong name is unreachable, unless verify is off', async () => {
      const { address } = await serveTls();
      const outcomes = [];
      for (const tls of [undefined, { ca: pem, servername: 'other.test' }, { verify: false }, { ca: pem }]) {
        const { error, status } = await rig(`https://${address}`, { protocol, tls }).ask({ body: 'x' });
        outcomes.push(error?.code ?? status);
      }
      expect(outcomes).toEqual(['unreachable', 'unreachable', 200, 200]);
    });

    test('a member that requires a client certificate is unreachable without one', async () => {
      const { address } = await serveTls({ ca: pem, requestCert: true });
      const { ask, transport } = rig(address, { protocol, tls: { ca: pem } });
      expect((await ask({ body: 'x' })).error.code).toBe('unreachable');
      transport.configure({ protocol, tls: { ca: pem, cert: pem, key: pem }, connectTimeout: 20_000 });
      expect((await ask()).status).toBe(200);
    });

    test('a handshake that hangs is unreachable after connectTimeout', async () => {
      const { address } = await rawServer(() => {});
      const { error } = await rig(address, { protocol, tls: {}, connectTimeout: 20 }).ask();
      expect(error).toMatchObject({ code: 'unreachable', cause: { code: 'ETIMEDOUT' } });
    });
  });

  test('a member without HTTP/2 is unreachable for gRPC', async () => {
    const { address } = await listen(https.createServer({ key: pem, cert: pem }, handler));
    const { error } = await rig(address, { tls: { ca: pem } }).ask({ traits: { grpc: true } });
    expect(error.code).toBe('unreachable');
  });
});
