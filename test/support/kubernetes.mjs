// A real kube-apiserver with RBAC on. There is no kubelet and there are no controllers: pods.mjs plays their part.
import { spawn } from 'node:child_process';
import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { startEtcd } from './etcd.mjs';
import { freePort, onFreePorts } from './free-port.mjs';
import { administratorOf } from './kubernetes-admin.mjs';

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
  let child;
  const running = () => child?.pid !== undefined && child.exitCode === null && child.signalCode === null;
  const abandon = () => {
    child?.kill('SIGKILL');
    rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
  };

  const api = {
    ...administratorOf({ url, port, caFile, adminToken }),
    keyFile: join(folder, 'apiserver.key'),
    etcd,
    /** As a crash would. `start` brings it back on the same port, with the same certificate. */
    async kill() {
      if (!running()) return;
      child.kill('SIGKILL');
      await once(child, 'exit');
    },
    /** It keeps its connections and answers nothing. */
    freeze: () => child.kill('SIGSTOP'),
    thaw: () => child.kill('SIGCONT'),
    async start(moreArgs = []) {
      let log = '';
      // Collecting garbage is a third of the CPU time that its start takes.
      child = spawn(program, [...flags, ...moreArgs], {
        stdio: ['ignore', 'ignore', 'pipe'],
        env: { ...process.env, GOGC: '400' },
      });
      child.stderr.on('data', (chunk) => {
        log = (log + chunk).slice(-2000);
      });
      await once(child, 'spawn');
      for (const deadline = Date.now() + 90_000; running() && Date.now() < deadline; await sleep(100)) {
        if (await api.call('GET', '/readyz').catch(() => api.disconnect())) return;
      }
      throw new Error(`kube-apiserver did not start:\n${log}`);
    },
    async stop() {
      await api.kill();
      await api.disconnect();
      await etcd.stop();
      process.off('exit', abandon);
      abandon();
    },
  };
  process.on('exit', abandon);
  await api.start().catch(async (error) => {
    await api.stop();
    throw error;
  });
  return api;
}
