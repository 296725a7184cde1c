// Each kind of credentials, shown to a real API server.
import { copyFileSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { pipeline } from 'node:stream';
import { describe, expect, inject, onTestFinished, test } from 'vitest';
import { KubernetesClient } from '../../src/kubernetes/client.ts';
import { findCredentials } from '../../src/kubernetes/credentials.ts';
import { PODS } from '../../src/kubernetes/resources.ts';
import { openssl, tlsIdentity } from '../support/certificates.ts';
import { hasIpv6, startService } from '../support/nodes.ts';
import { scratchFolder } from '../support/programs.ts';
import { api, hasKubernetes, newTenant, POD_RULES } from '../support/shared-kubernetes.ts';

function listerWith(credentials) {
  const client = new KubernetesClient(credentials, undefined, 20_000);
  onTestFinished(() => client.close());
  return async () => (await client.call('list', { resource: PODS, signal: new AbortController().signal })).kind;
}

function kubeconfigWith(cluster, user) {
  const file = join(scratchFolder(), 'config');
  const config = {
    'current-context': 'c',
    clusters: [{ name: 'c', cluster: { server: api.url, 'certificate-authority': api.caFile, ...cluster } }],
    users: [{ name: 'c', user }],
    contexts: [{ name: 'c', context: { cluster: 'c', user: 'c' } }],
  };
  writeFileSync(file, JSON.stringify(config));
  return findCredentials({ KUBECONFIG: file });
}

describe.skipIf(!hasKubernetes)('the API server', () => {
  test("is shown the token that a pod's service account has at the time", async () => {
    const { namespace, token } = await newTenant(POD_RULES);
    const folder = scratchFolder();
    copyFileSync(api.caFile, join(folder, 'ca.crt'));
    writeFileSync(join(folder, 'namespace'), namespace);
    writeFileSync(join(folder, 'token'), 'expired');
    const env = { KUBERNETES_SERVICE_HOST: '127.0.0.1', KUBERNETES_SERVICE_PORT: `${api.port}` };
    const list = listerWith(findCredentials(env, folder));
    await expect(list()).rejects.toThrow("does not accept the credentials of the pod's service account (401)");
    writeFileSync(join(folder, 'token'), token);
    expect(await list()).toBe('PodList');
  });

  test.skipIf(!openssl)('knows a user by a client certificate', async () => {
    const data = btoa(inject('kubernetes').clientPem);
    const list = listerWith(kubeconfigWith({}, { 'client-certificate-data': data, 'client-key-data': data }));
    await expect(list()).rejects.toThrow('"certified" may not list pods in the namespace "default"');
  });

  test.skipIf(!openssl)('is not trusted with the certificate of another authority', async () => {
    const list = listerWith(kubeconfigWith({ 'certificate-authority': tlsIdentity('other').file }, { token: 'x' }));
    await expect(list()).rejects.toMatchObject({
      name: 'SetupError',
      message: expect.stringMatching(/certificate.*: check the certificates of the kubeconfig/),
    });
  });

  test.skipIf(!hasIpv6)(
    'is reached over IPv6, and must have a certificate for that address or a given name',
    async () => {
      const relay = createServer((client) => pipeline(client, connect(api.port, '127.0.0.1'), client, () => {}));
      const server = `https://${await startService(relay, '[::1]:0')}`;
      const user = { token: api.adminToken };
      expect(await listerWith(kubeconfigWith({ server, 'tls-server-name': 'kubernetes' }, user))()).toBe('PodList');
      await expect(listerWith(kubeconfigWith({ server }, user))()).rejects.toThrow(
        "does not match certificate's altnames",
      );
    },
  );
});
