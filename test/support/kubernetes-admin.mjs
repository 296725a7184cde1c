import { randomUUID } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Agent, request } from 'undici';

const RBAC = '/apis/rbac.authorization.k8s.io/v1';

const uniqueName = (kind) => `${kind}-${randomUUID().slice(0, 8)}`;

/** What the administrator of a test's API server does. Several processes may use one server. */
export function administratorOf({ url, port, caFile, adminToken }) {
  let dispatcher;
  const api = {
    ...{ url, port, caFile, adminToken },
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
      const name = uniqueName('test');
      await api.call('POST', '/api/v1/namespaces', { metadata: { name } });
      return name;
    },
    async tokenOf(namespace, serviceAccount) {
      const path = `/api/v1/namespaces/${namespace}/serviceaccounts/${serviceAccount}/token`;
      return (await api.call('POST', path, { spec: { expirationSeconds: 7200 } })).status.token;
    },
    /** Makes a service account with a Role of these rules, and resolves with its token once the Role is in force. */
    async newAccount(namespace, rules) {
      const name = uniqueName('account');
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
      const file = join(dirname(caFile), uniqueName('kubeconfig'));
      writeFileSync(file, JSON.stringify(config), { mode: 0o600 });
      return file;
    },
    /** The next call connects anew, and reads the certificate again. */
    async disconnect() {
      const old = dispatcher;
      dispatcher = undefined;
      await old?.destroy();
    },
  };
  return api;
}
