// A real kube-apiserver with RBAC on. There is no kubelet and there are no controllers: pods.mjs plays their part.
import { spawn } from 'node:child_process';
import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Agent, request } from 'undici';
import { sparePort, startEtcd } from './etcd.mjs';

const RBAC = '/apis/rbac.authorization.k8s.io/v1';

/** Starts an API server on loopback, and an etcd of its own. `args` are further flags. */
export async function startKubernetes({ program = 'kube-apiserver', args = [] } = {}) {
  const etcd = await startEtcd();
  const folder = mkdtempSync(join(tmpdir(), 'ringhop-kubernetes-'));
  const file = (name, text) => {
    writeFileSync(join(folder, name), text, { mode: 0o600 });
    return join(folder, name);
  };
  const adminToken = randomUUID();
  const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const signingKey = file('signing.key', privateKey.export({ type: 'sec1', format: 'pem' }));
  const port = await sparePort();
  const url = `https://127.0.0.1:${port}`;
  const caFile = join(folder, 'apiserver.crt');
  const flags = [
    ...['--etcd-servers', etcd.url, '--secure-port', `${port}`, '--cert-dir', folder],
    ...['--bind-address', '127.0.0.1', '--advertise-address', '127.0.0.1', '--endpoint-reconciler-type', 'none'],
    ...['--token-auth-file', file('tokens.csv', `${adminToken},admin,admin,system:masters\n`)],
    ...['--authorization-mode', 'RBAC', '--disable-admission-plugins', 'ServiceAccount'],
    ...['--service-cluster-ip-range', '10.96.0.0/24', '--service-account-issuer', url],
    ...['--service-account-key-file', signingKey, '--service-account-signing-key-file', signingKey],
    ...args,
  ];
  let child;
  let dispatcher;
  let counter = 0;
  const running = () => child?.pid !== undefined && child.exitCode === null && child.signalCode === null;
  const abandon = () => {
    child?.kill('SIGKILL');
    rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
  };

  const api = {
    url,
    port,
    caFile,
    adminToken,
    etcd,
    /** As the administrator. A PATCH is a merge patch. Throws, with `status`, for anything but 2xx. */
    async call(method, path, body, token = adminToken) {
      dispatcher ??= new Agent({ connect: { ca: readFileSync(caFile) } });
      const type = method === 'PATCH' ? 'application/merge-patch+json' : 'application/json';
      const headers = { authorization: `Bearer ${token}`, 'content-type': type };
      const options = { method, headers, body: body && JSON.stringify(body), dispatcher, headersTimeout: 20_000 };
      const { statusCode: status, body: reply } = await request(url + path, options);
      const text = await reply.text();
      if (status >= 300) throw Object.assign(new Error(`${method} ${path}: ${status} ${text}`), { status });
      return text.startsWith('{') ? JSON.parse(text) : text;
    },
    /** Resolves with its name. */
    async newNamespace() {
      const name = `test-${++counter}`;
      await api.call('POST', '/api/v1/namespaces', { metadata: { name } });
      return name;
    },
    async tokenOf(namespace, serviceAccount) {
      const path = `/api/v1/namespaces/${namespace}/serviceaccounts/${serviceAccount}/token`;
      return (await api.call('POST', path, { spec: { expirationSeconds: 7200 } })).status.token;
    },
    /** Makes a service account with a Role of these rules, and resolves with its token once the Role is in force. */
    async newAccount(namespace, rules) {
      const name = `account-${++counter}`;
      const metadata = { name };
      await api.call('POST', `/api/v1/namespaces/${namespace}/serviceaccounts`, { metadata });
      await api.call('POST', `${RBAC}/namespaces/${namespace}/roles`, { metadata, rules });
      await api.call('POST', `${RBAC}/namespaces/${namespace}/rolebindings`, {
        metadata,
        subjects: [{ kind: 'ServiceAccount', name, namespace }],
        roleRef: { apiGroup: 'rbac.authorization.k8s.io', kind: 'Role', name },
      });
      const token = await api.tokenOf(namespace, name);
      const review = () =>
        api.call('POST', '/apis/authorization.k8s.io/v1/selfsubjectrulesreviews', { spec: { namespace } }, token);
      const isOwn = ({ resources }) => `${resources}` === `${rules[0]?.resources}`;
      while (rules.length > 0 && !(await review()).status.resourceRules.some(isOwn)) await sleep(10);
      return token;
    },
    /** Writes a kubeconfig, and returns its path. */
    kubeconfig({ token = adminToken, namespace, server = url } = {}) {
      const config = {
        apiVersion: 'v1',
        kind: 'Config',
        'current-context': 'test',
        clusters: [{ name: 'test', cluster: { server, 'certificate-authority': caFile } }],
        users: [{ name: 'test', user: { token } }],
        contexts: [{ name: 'test', context: { cluster: 'test', user: 'test', namespace } }],
      };
      return file(`kubeconfig-${++counter}`, JSON.stringify(config));
    },
    /** As a crash would. `start` brings it back on the same port, with the same certificate. */
    async kill() {
      if (!running()) return;
      child.kill('SIGKILL');
      await once(child, 'exit');
    },
    /** It keeps its connections and answers nothing. */
    freeze: () => child.kill('SIGSTOP'),
    thaw: () => child.kill('SIGCONT'),
    async start() {
      let log = '';
      // Collecting garbage is a third of the CPU time that its start takes.
      child = spawn(program, flags, { stdio: ['ignore', 'ignore', 'pipe'], env: { ...process.env, GOGC: '400' } });
      child.stderr.on('data', (chunk) => {
        log = (log + chunk).slice(-2000);
      });
      await once(child, 'spawn');
      for (const deadline = Date.now() + 90_000; running() && Date.now() < deadline; await sleep(100)) {
        if (await api.call('GET', '/readyz').catch(() => false)) return;
      }
      throw new Error(`kube-apiserver did not start:\n${log}`);
    },
    async stop() {
      await api.kill();
      await dispatcher?.destroy();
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
