// Some releases of Node 22 refuse every certificate for an IPv6 address. CI runs this folder on that Node too.
import { createServer } from 'node:https';
import { expect, onTestFinished, test } from 'vitest';
import { systemClock } from '../../src/common/clock.ts';
import { createProbe } from '../../src/http/probe.ts';
import { KubernetesClient } from '../../src/kubernetes/client.ts';
import { PODS } from '../../src/kubernetes/resources.ts';
import { EtcdConnection } from '../../src/membership/etcd/connection.ts';
import { openssl, tlsIdentity } from '../support/certificates.ts';
import { hasIpv6, send, startNode, startService } from '../support/nodes.ts';

test.skipIf(!openssl || !hasIpv6).each([
  ['IP:::1', true],
  ['IP:::2', false],
])('a server at ::1 with a certificate for %s is trusted: %s', async (altNames, isTrusted) => {
  const { pem, pems, file } = tlsIdentity('server', altNames);
  const server = createServer(pems, (_, response) => response.end('{"etcdserver":"3"}'));
  const address = `https://${await startService(server, '[::1]:0')}`;
  const tls = { ca: `${pem}`, verify: true };
  const gateway = await startNode({
    membership: { static: [address] },
    upstream: { tls: { ca: file } },
    forward: { retry: { maxRetries: 0 } },
  });
  const etcd = new EtcdConnection(address, tls, 20_000, systemClock);
  const credentials = { server: new URL(address), namespace: 'n', tls: () => tls, token: () => undefined };
  const kubernetes = new KubernetesClient(credentials, undefined, 20_000);
  onTestFinished(() => Promise.all([etcd.close(), kubernetes.close()]));
  const calls = await Promise.allSettled([
    send(gateway.address, { key: 'k' }).then(({ status }) => expect(status).toBe(200)),
    createProbe({ type: 'http', path: '/', timeout: 20_000, tls })(address),
    etcd.version(),
    kubernetes.call('list', { resource: PODS, signal: new AbortController().signal }),
  ]);
  expect(calls.map(({ status }) => status === 'fulfilled')).toEqual(calls.map(() => isTrusted));
});
