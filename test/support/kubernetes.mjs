// A real kube-apiserver with RBAC on. There is no kubelet and there are no controllers: pods.mjs plays their part.
import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { mkdtempSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startEtcd } from './etcd.mjs';
import { freePort, onFreePorts } from './free-port.mjs';
import { administratorOf } from './kubernetes-admin.mjs';
import { serverProcess } from './server-process.mjs';

/** Starts an API server on loopback, and an etcd of its own. `args` are further flags. */
export const startKubernetes = (options) => onFreePorts(() => tryKubernetes(options));

async function tryKubernetes({ program = 'kube-apiserver', etcdProgram, clientCa, args = [] } = {}) {
  // It needs no short leases, and so need not tick as fast.
  const etcd = await startEtcd({
    program: etcdProgram,
    args: ['--heartbeat-interval', '100', '--election-timeout', '500'],
  });
  const folder = mkdtempSync(join(tmpdir(), 'ringhop-kubernetes-'));
  const file = (name, text) => {
    writeFileSync(join(folder, name), text, { mode: 0o600 });
    return join(folder, name);
  };
  const adminToken = randomUUID();
  const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const signingKey = file('signing.key', privateKey.export({ type: 'sec1', format: 'pem' }));
  const port = await freePort();
  const url = `https://127.0.0.1:${port}`;
  const caFile = join(folder, 'apiserver.crt');
  const flags = [
    ...['--etcd-servers', etcd.url, '--secure-port', `${port}`, '--cert-dir', folder],
    ...['--bind-address', '127.0.0.1', '--advertise-address', '127.0.0.1', '--endpoint-reconciler-type', 'none'],
    ...['--token-auth-file', file('tokens.csv', `${adminToken},admin,admin,system:masters\n`)],
    ...['--authorization-mode', 'RBAC', '--disable-admission-plugins', 'ServiceAccount'],
    ...['--service-cluster-ip-range', '10.96.0.0/24', '--service-account-issuer', url],
    ...['--service-account-key-file', signingKey, '--service-account-signing-key-file', signingKey],
    ...(clientCa ? ['--client-ca-file', file('client-ca.pem', clientCa)] : []),
    ...args,
  ];
  // So that it spends less of its start on collecting garbage.
  const server = serverProcess(program, folder, { ...process.env, GOGC: '400' });

  const api = {
    ...administratorOf({ url, port, caFile, adminToken }),
    keyFile: join(folder, 'apiserver.key'),
    etcd,
    /** As a crash would. `start` brings it back on the same port, with the same certificate. */
    kill: server.kill,
    freeze: server.freeze,
    thaw: server.thaw,
    start(moreArgs = []) {
      const isUp = () => api.call('GET', '/readyz').catch(() => api.disconnect());
      return server.start([...flags, ...moreArgs], isUp, 100);
    },
    async stop() {
      await Promise.all([server.stop(), api.disconnect()]);
      await etcd.stop();
    },
  };
  await api.start().catch(async (error) => {
    await api.stop();
    throw error;
  });
  return api;
}
