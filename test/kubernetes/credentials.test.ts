import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { SetupError } from '../../src/common/errors.ts';
import { findCredentials } from '../../src/kubernetes/credentials.ts';
import { folderWith } from '../config/files.ts';
import { openssl, selfSigned } from '../support/certificates.ts';
import { scratchFolder } from '../support/programs.ts';
import { projectVolume } from '../support/volumes.ts';

const SECRET = 'c2VjcmV0LXRoYXQtbXVzdC1ub3Qtc2hvdw';
const POD = { KUBERNETES_SERVICE_HOST: '127.0.0.1', KUBERNETES_SERVICE_PORT: '6443' };
const base64 = (text) => Buffer.from(text).toString('base64');
const find = (env, account = scratchFolder()) => findCredentials({ HOME: scratchFolder(), ...env }, account);

const kubeconfig = ({ cluster = {}, user = {}, context = {}, ...top } = {}) =>
  JSON.stringify({
    'current-context': 'here',
    clusters: [{ name: 'c', cluster: { server: 'https://127.0.0.1:6443', ...cluster } }],
    users: [{ name: 'u', user }],
    contexts: [{ name: 'here', context: { cluster: 'c', user: 'u', ...context } }],
    ...top,
  });

function from(config, files = {}) {
  const folder = folderWith({ config: typeof config === 'string' ? config : kubeconfig(config), ...files });
  return { folder, ...find({ KUBECONFIG: join(folder, 'config') }) };
}

function refusal(act) {
  try {
    act();
  } catch (error) {
    expect(error).toBeInstanceOf(SetupError);
    expect(error.message).not.toContain(SECRET);
    return error.message;
  }
  throw new Error('credentials were found');
}

describe('in a pod', () => {
  const account = (files) => projectVolume(scratchFolder(), { token: 'one\n', ...files });

  test('the service account comes before a kubeconfig', () => {
    const KUBECONFIG = join(folderWith({ config: kubeconfig({ user: { token: 'mine' } }) }), 'config');
    const folder = account({ 'ca.crt': 'authority', namespace: 'shop' });
    const found = find({ ...POD, KUBECONFIG }, folder);
    expect(found).toMatchObject({ description: "the pod's service account", namespace: 'shop' });
    expect([found.server.href, found.token()]).toEqual(['https://127.0.0.1:6443/', 'one']);
    expect(found.tls()).toEqual({ ca: 'authority', verify: true });
    expect(find({ ...POD, KUBECONFIG }).token()).toBe('mine');
    expect(find({ KUBERNETES_SERVICE_HOST: '', KUBECONFIG }, folder).token()).toBe('mine');
  });

  test('the host may be IPv6, and the volume may have only a token', () => {
    const found = find({ KUBERNETES_SERVICE_HOST: '::1' }, account());
    expect([found.server.href, found.namespace, found.tls()]).toEqual(['https://[::1]/', 'default', { verify: true }]);
  });

  test('a rotation is followed, and the last good files outlast a bad one', () => {
    const folder = account({ 'ca.crt': 'old' });
    const found = find(POD, folder);
    for (const files of [{ token: 'two', 'ca.crt': 'new' }, { token: '', 'ca.crt': '' }, { token: 'a\nb' }, {}]) {
      projectVolume(folder, files);
      expect([found.token(), found.tls().ca]).toEqual(['two', 'new']);
    }
  });

  test('what is wrong is named', () => {
    expect(refusal(() => find(POD))).toMatch(/no token in ".*token".*automountServiceAccountToken.*\.kube\/config/);
    expect(refusal(() => find(POD, account({ token: '' })))).toMatch(/service account: ".*token" is empty/);
    expect(refusal(() => find({ ...POD, KUBERNETES_SERVICE_PORT: 'x' }, account()))).toContain('make no address');
  });
});

describe('a kubeconfig', () => {
  test('is looked for in KUBECONFIG, or else in the home folder', () => {
    const HOME = scratchFolder();
    expect(refusal(() => find({ HOME }))).toMatch(/not a pod.*KUBECONFIG is not set.*\.kube\/config"$/);
    mkdirSync(join(HOME, '.kube'));
    writeFileSync(join(HOME, '.kube/config'), kubeconfig({ user: { token: 'home' } }));
    const found = find({ HOME, KUBECONFIG: '' });
    expect([found.token(), found.namespace]).toEqual(['home', 'default']);
    expect(found.description).toBe(`the kubeconfig "${HOME}/.kube/config"`);
    expect(refusal(() => find({ HOME, KUBECONFIG: '/dev/null' }))).toContain('"/dev/null", which KUBECONFIG names');
    expect(refusal(() => find({ KUBECONFIG: HOME }))).toContain('is a folder');
  });

  test('is merged from a list, where the first to set a name wins whole, and paths start from their own file', () => {
    const first = folderWith({
      config: 'current-context: ""\nclusters: null\nusers: [{ name: u, user: { tokenFile: token } }]',
      token: 'first',
    });
    const second = folderWith({
      config: kubeconfig({ user: { exec: { command: 'x' } }, context: { namespace: 'shop' } }),
      later: kubeconfig({ 'current-context': 'other', cluster: { server: 'https://127.0.0.2' } }),
      token: 'second',
    });
    const list = [join(first, 'missing'), '', join(first, 'config'), join(second, 'config'), join(second, 'later')];
    const found = find({ KUBECONFIG: list.join(delimiter) });
    expect([found.token(), found.namespace, found.server.host]).toEqual(['first', 'shop', '127.0.0.1:6443']);
  });

  test('may have a token file, which wins once it can be read', () => {
    const { folder, token } = from({ user: { token: 'inline', tokenFile: 'token' } });
    expect(token()).toBe('inline');
    writeFileSync(join(folder, 'token'), 'filed\n');
    expect(token()).toBe('filed');
    rmSync(join(folder, 'token'));
    expect(token()).toBe('filed');
  });

  test('may have a path prefix, a server name and no verification', () => {
    const server = 'https://[::1]:8443/k8s/clusters/c-1';
    const found = from({ cluster: { server, 'tls-server-name': 'api.test', 'insecure-skip-tls-verify': true } });
    expect([found.server.href, found.tls()]).toEqual([server, { servername: 'api.test', verify: false }]);
  });

  test('gives no credentials to plain HTTP', () => {
    const cluster = { server: 'http://127.0.0.1:8001' };
    expect(from({ cluster, context: { user: '' }, users: null }).server.port).toBe('8001');
    expect(from({ cluster, user: { token: SECRET, exec: { command: 'x' } } }).token()).toBeUndefined();
  });

  test.each([
    [{ user: { exec: { command: 'aws', args: [SECRET] } } }, /exec: .* credential plugins.*kubectl create token/],
    [{ user: { 'auth-provider': { config: { 'id-token': SECRET } } } }, /auth-provider: .*kubectl proxy/],
    [{ user: { username: 'admin', password: SECRET } }, /username: ringhop does not support/],
    [{ user: { token: SECRET, 'as-groups': ['admins'] } }, /as-groups: .* impersonation/],
    [{ cluster: { 'proxy-url': `http://me:${SECRET}@127.0.0.1` } }, /proxy-url: .*kubectl proxy/],
    [{ cluster: { server: `https://me:${SECRET}@127.0.0.1` } }, /server: .* password/],
    [{ cluster: { server: 'localhost:6443' } }, /server: is not a URL/],
    [{ cluster: { server: '' } }, /server: is not set/],
    [{ cluster: { 'insecure-skip-tls-verify': 'maybe' } }, /must be true or false/],
    [{ cluster: { 'certificate-authority': 'ca.crt' } }, /certificate-authority: the file does not exist/],
    [{ cluster: { 'certificate-authority': '.' } }, /the file is not a plain file/],
    [{ user: { 'client-key-data': SECRET } }, /client-key-data: is not the base64 of a private key/],
    [{ user: { 'client-key': SECRET.repeat(20) } }, /client-key: is not the path of a file/],
    [{ user: { tokenFile: SECRET } }, /tokenFile: the file does not exist/],
    [{ user: { token: `${SECRET}\nx` } }, /token: must be one line/],
    [{ user: { token: [SECRET] } }, /token: must be text/],
    [{ 'current-context': '' }, /current-context: is not set.*use-context/],
    [{ 'current-context': 'gone' }, /there is no context named "gone"/],
    [{ context: { user: 'gone' } }, /there is no user named "gone"/],
    [{ contexts: {} }, /contexts: must be a list/],
    [SECRET, /has "key: value" lines/],
    [`users:\n- user:\n    token: "${SECRET}\n`, /config:\d:\d/],
  ])('is refused at the place of a mistake: %#', (config, message) => {
    const said = refusal(() => from(config));
    expect(said).toMatch(message);
    expect(said).toMatch(/^\S+\/config:\d+:\d+: /);
  });
});

describe.skipIf(!openssl)('a client certificate', () => {
  const [one, two] = openssl ? ['one', 'two'].map((name) => `${selfSigned(name)}`.trim()) : [];

  test('may be inline, as kind, k3s and kubeadm write it', () => {
    const found = from(`apiVersion: v1
clusters:
- cluster:
    certificate-authority-data: ${base64(two)}
    server: https://127.0.0.1:40123
  name: kind-kind
contexts:
- context:
    cluster: kind-kind
    user: kubernetes-admin
  name: kubernetes-admin@kubernetes
current-context: kubernetes-admin@kubernetes
kind: Config
preferences: {}
users:
- name: kubernetes-admin
  user:
    client-certificate-data: ${base64(one)}
    client-key-data: ${base64(one)}
`);
    expect([found.tls(), found.token()]).toEqual([{ ca: two, cert: one, key: one, verify: true }, undefined]);
  });

  test('may be in files, as minikube writes it, and a new pair is taken once it matches', () => {
    const extensions = [{ name: 'cluster_info', extension: { provider: 'minikube.sigs.k8s.io' } }];
    const user = { 'client-certificate': 'client.crt', 'client-key': './client.key' };
    const files = { 'ca.crt': two, 'client.crt': one, 'client.key': one };
    const { folder, tls } = from({ cluster: { 'certificate-authority': 'ca.crt', extensions }, user }, files);
    writeFileSync(join(folder, 'client.crt'), two);
    expect(tls()).toEqual({ ca: two, cert: one, key: one, verify: true });
    writeFileSync(join(folder, 'client.key'), two);
    expect(tls()).toMatchObject({ cert: two, key: two });
  });

  test('needs its own key, and an authority needs verification', () => {
    const cert = { 'client-certificate-data': base64(one) };
    expect(refusal(() => from({ user: cert }))).toContain('needs client-key');
    expect(refusal(() => from({ user: { 'client-key-data': base64(one) } }))).toContain('needs client-certificate');
    expect(refusal(() => from({ user: { ...cert, 'client-key-data': base64(two) } }))).toContain('is not the key of');
    const cluster = { 'certificate-authority-data': base64(one), 'insecure-skip-tls-verify': true };
    expect(refusal(() => from({ cluster }))).toContain('cannot go with a certificate authority');
  });
});
