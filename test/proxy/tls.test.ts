import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createSecureServer } from 'node:http2';
import { createServer, get } from 'node:https';
import { credentials, status } from '@grpc/grpc-js';
import { describe, expect, test } from 'vitest';
import { TOPOLOGIES } from '../http/topologies.ts';
import { openssl, tlsIdentity } from '../support/certificates.ts';
import { keyOwnedBy, settled } from '../support/cluster.ts';
import { freeAddress, SECRET, send, spawnNode, startNode, startService, until } from '../support/nodes.ts';
import { connectRaw } from './frames.ts';
import { roomsAt, startRooms } from './grpc.ts';
import { ask, connectHttp2 } from './h2.ts';
import { echoOf, openSocket, startEchoSockets } from './websocket.ts';

const NO_RETRIES = { forward: { retry: { maxRetries: 0 } } };

async function getSecurely(address, options) {
  const [response] = await once(
    get(`https://${address}`, { agent: false, headers: { 'x-key': 'k' }, ...options }),
    'response',
  );
  const name = response.socket.getPeerCertificate().subject.CN;
  return { name, text: `${await response.toArray()}` };
}

const tellProto = (request, response) => response.end(request.headers['x-forwarded-proto']);

describe.skipIf(!openssl)('TLS', () => {
  describe.each(TOPOLOGIES)('through %s', (topology, start) => {
    const toService = (tls) => (topology === 'a gateway' ? { upstream: { tls } } : { node: { tls } });

    test('one port serves HTTP/1.1, h2 by ALPN and WebSocket', async () => {
      const { files, pem: ca } = tlsIdentity('front');
      const service = await startEchoSockets();
      service.server.on('request', tellProto);
      const { address } = await start(service.address, { front: { tls: files } });
      expect((await getSecurely(address, { ca })).text).toBe('https');
      expect((await ask(connectHttp2(address, { scheme: 'https', ca }))).text).toBe('https');
      expect(await echoOf(await openSocket(address, 'k', { scheme: 'wss', ca }), 'hello')).toBe('hello');
    });

    test('a client that closes before its handshake is let go at once', async () => {
      const front = { tls: tlsIdentity('front').files, limits: { headTimeout: '5m' } };
      const socket = connectRaw((await start(await startService(tellProto), { front })).address);
      await socket.end().ended;
      expect(socket.bytesRead).toBeLessThan(10);
    });

    test('gRPC works over it', async () => {
      const { files, pem } = tlsIdentity('front');
      const { address } = await start((await startRooms()).address, { front: { tls: files } });
      const call = roomsAt(address, credentials.createSsl(pem), { 'grpc.ssl_target_name_override': 'member.test' });
      expect(await call('unary').done).toMatchObject({ code: status.OK, received: ['hello'] });
    });

    test('plain HTTP and a handshake that stalls are closed, and the node serves on', async () => {
      const { files, pem: ca } = tlsIdentity('front');
      const { address, front } = await start(await startService(tellProto), { front: { tls: files } });
      await expect(send(address, { key: 'k' })).rejects.toThrow();
      expect((await getSecurely(address, { ca })).text).toBe('https');
      front.reconfigure({ limits: { headTimeout: '100ms' } });
      await connectRaw(address, Buffer.from([0x16, 3, 1])).ended;
    });

    test("a service's certificate is verified unless that is turned off", async () => {
      const { pems, file } = tlsIdentity('service');
      const service = await startEchoSockets({ server: createServer(pems, tellProto) });
      const outcomes = [];
      for (const tls of [true, { ca: file, servername: 'other.test' }, { verify: false }, { ca: file }]) {
        const { address } = await start(service.address, { ...NO_RETRIES, back: toService(tls) });
        outcomes.push((await send(address, { key: 'k' })).status);
        if (outcomes.length === 4) expect(await echoOf(await openSocket(address), 'hello')).toBe('hello');
      }
      expect(outcomes).toEqual([503, 503, 200, 200]);
    });

    test('a service gets h2 by ALPN', async () => {
      const { pems, file } = tlsIdentity('service');
      const service = await startService(createSecureServer(pems, ({ scheme }, response) => response.end(scheme)));
      const [[side, settings]] = Object.entries(toService({ ca: file }));
      const { address } = await start(service, { back: { [side]: { ...settings, protocol: 'http2' } } });
      expect((await send(address, { key: 'k' })).text).toBe('https');
    });
  });

  test.each(['http1', 'http2'])(
    'sidecars hand off and forward under mutual TLS over %s, and let nobody else in',
    async (protocol) => {
      const [cluster, stranger] = [tlsIdentity('cluster'), tlsIdentity('stranger')];
      const members = [
        { name: 'a', address: await freeAddress() },
        { name: 'b', address: await freeAddress() },
      ];
      const service = await startService((_request, response) => response.end('served'));
      const mutual = { ...cluster.files, ca: cluster.file };
      const shared = { secret: SECRET, tls: { ...mutual, clientAuth: 'require' }, upstream: { protocol, tls: mutual } };
      const nodes = await Promise.all(
        members.map(({ name, address }) =>
          startNode({
            ...shared,
            listen: address,
            node: { name, service },
            membership: { static: members.slice(0, 1) },
          }),
        ),
      );
      await settled(nodes[0]);
      for (const node of nodes) node.reconfigure({ membership: { static: members } });
      await settled(...nodes);
      const options = { ca: cluster.pem, headers: { 'x-key': keyOwnedBy('b', ['a', 'b']) } };
      expect((await getSecurely(nodes[0].address, { ...options, ...cluster.pems })).text).toBe('served');
      for (const pems of [{}, stranger.pems]) {
        await expect(getSecurely(nodes[0].address, { ...options, ...pems })).rejects.toThrow();
      }
      // A node that is refused has sent nothing, so its POST is safe to try again.
      const upstream = { protocol, tls: { ca: cluster.file } };
      const outsider = await startNode({ ...NO_RETRIES, upstream, membership: { static: members } });
      const refusal = (await send(outsider.address, { key: 'k', body: 'x' })).json();
      expect(refusal).toMatchObject({ code: 'unreachable', mayHaveRun: false });
    },
  );

  test.each([1, 2])(
    'with %i workers SIGHUP takes up renewed files, keeps what is open, and refuses broken ones',
    async (workers) => {
      const [front, client, renewed] = [tlsIdentity('old'), tlsIdentity('old-client'), tlsIdentity('new')];
      const ca = [front.pem, client.pem, renewed.pem];
      const server = createServer({ ...renewed.pems, ca, requestCert: true }, ({ socket }, response) => {
        response.end(socket.getPeerCertificate().subject.CN);
      });
      const service = await startEchoSockets({ server });
      const upstream = { tls: { ...client.files, ca: renewed.file } };
      const node = await spawnNode({ workers, tls: front.files, upstream, membership: { static: [service.address] } });
      const socket = await openSocket(node.address, 'k', { scheme: 'wss', ca });
      expect(await getSecurely(node.address, { ca })).toEqual({ name: 'old', text: 'old-client' });

      for (const { file } of [front, client]) writeFileSync(file, readFileSync(renewed.file));
      await node.reconfigure({});
      await until(async () => expect(await getSecurely(node.address, { ca })).toEqual({ name: 'new', text: 'new' }));

      writeFileSync(front.file, 'half written');
      node.child.kill('SIGHUP');
      await until(() => expect(JSON.stringify(node.logs)).toContain('is not a certificate in PEM'));
      expect((await getSecurely(node.address, { ca })).name).toBe('new');
      expect(await echoOf(socket, 'still here')).toBe('still here');
    },
  );
});
