import http2 from 'node:http2';
import https from 'node:https';
import { PassThrough, Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { createServer } from 'node:tls';
import { beforeAll, describe, expect, test } from 'vitest';
import { openssl, selfSigned } from '../../support/certificates.ts';
import { forwarderTo, listen, rawServer, TRANSPORTS } from './harness.ts';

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
    ['undici', '1.1'],
  ])('under %s', (kind, version) => {
    const way = TRANSPORTS[kind]();

    test('the server name comes from the options, never from Host', async () => {
      const server = await serveTls();
      const { ask } = forwarderTo(server.address, { ...way, tls: { ca: pem, servername: 'member.test' } });
      for (const host of ['a.test', 'b.test']) {
        expect((await ask({ headers: ['Host', host] })).text).toBe(`${version} member.test`);
      }
      expect(server.sockets).toHaveLength(1);
    });

    test('an unknown authority or a wrong name is unreachable, unless verify is off', async () => {
      const { address } = await serveTls();
      const outcomes = [];
      for (const tls of [undefined, { ca: pem, servername: 'other.test' }, { verify: false }, { ca: pem }]) {
        const { error, status } = await forwarderTo(`https://${address}`, { ...way, tls }).ask({ body: 'x' });
        outcomes.push(error?.code ?? status);
      }
      expect(outcomes).toEqual(['unreachable', 'unreachable', 200, 200]);
    });

    test('a member that requires a client certificate is unreachable without one', async () => {
      const { address } = await serveTls({ ca: pem, requestCert: true });
      const { ask, transport } = forwarderTo(address, { ...way, tls: { ca: pem } });
      expect((await ask({ body: 'x' })).error.code).toBe('unreachable');
      transport.configure({ ...way, tls: { ca: pem, cert: pem, key: pem }, connectTimeout: 20_000 });
      expect((await ask()).status).toBe(200);
    });

    test('a handshake that hangs is unreachable after connectTimeout', async () => {
      const { address } = await rawServer(() => {});
      const { error } = await forwarderTo(address, { ...way, tls: {}, connectTimeout: 20 }).ask();
      expect(error).toMatchObject({ code: 'unreachable', cause: { code: 'ETIMEDOUT' } });
    });
  });

  test('a streamed body arrives whole, on a connection that is used again, and only with a sound certificate', async () => {
    const echo = async (request, response) => response.end(await text(request));
    const server = await listen(https.createServer({ key: pem, cert: pem }, echo));
    const pieces = Array.from({ length: 50 }, (_, i) => `${i}`.repeat(9000));
    const { ask } = forwarderTo(server.address, { tls: { ca: pem } });
    for (const _ of [1, 2]) expect((await ask({ body: Readable.from(pieces) })).text).toBe(pieces.join(''));
    expect(server.sockets).toHaveLength(1);
    const stranger = forwarderTo(server.address, { tls: { ca: pem, servername: 'other.test' } });
    expect((await stranger.ask({ body: Readable.from(pieces) })).error.code).toBe('unreachable');
    server.server.close();
    expect((await forwarderTo(server.address, { tls: {} }).ask({ body: Readable.from(pieces) })).error.code).toBe(
      'unreachable',
    );
  });

  test('an early answer is read even after a write has met the reset behind it', async () => {
    const body = new PassThrough();
    const refuse = (socket) =>
      socket.write('HTTP/1.1 413 X\r\nContent-Length: 2\r\n\r\nno', () => {
        server.sockets[0].resetAndDestroy();
        body.write('more');
      });
    const onSecure = (socket) => socket.on('error', () => {}).once('data', () => refuse(socket));
    const server = await listen(createServer({ key: pem, cert: pem }, onSecure));
    expect(await forwarderTo(server.address, { tls: { ca: pem } }).ask({ body })).toMatchObject({
      status: 413,
      text: 'no',
    });
  });

  test('a member without HTTP/2 is unreachable for gRPC', async () => {
    const { address } = await listen(https.createServer({ key: pem, cert: pem }, handler));
    const { error } = await forwarderTo(address, { tls: { ca: pem } }).ask({ traits: { grpc: true } });
    expect(error.code).toBe('unreachable');
  });
});
