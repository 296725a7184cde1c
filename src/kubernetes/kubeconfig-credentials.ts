import { createPrivateKey, X509Certificate } from 'node:crypto';
import { messageOf } from '../common/errors.ts';
import { isBearerToken, keepingLastGood, readCredentialFile, readTokenFile } from './credential-file.ts';
import type { KubeconfigBlock, KubeconfigContext } from './kubeconfig.ts';

const USE_PROXY = 'run "kubectl proxy" and set the server to http://127.0.0.1:8001';
const USE_TOKEN = `give the user a token from "kubectl create token SERVICE_ACCOUNT", or ${USE_PROXY}`;

/** To pass over any of these would be to ask as someone other than the kubeconfig means. */
const UNSUPPORTED = [
  [['exec'], 'credential plugins'],
  [['auth-provider'], 'authentication providers'],
  [['username', 'password'], 'user names and passwords'],
  [['as', 'as-uid', 'as-groups', 'as-user-extra'], 'impersonation'],
] as const;

/** The KubernetesCredentials of a context. Throws a SetupError that starts with `file:line:column`. */
export function kubeconfigCredentials(current: KubeconfigContext) {
  const { context, cluster } = current;
  const server = serverOf(cluster);
  if (cluster.has('proxy-url'))
    cluster.fail('proxy-url', `ringhop does not support proxies: remove it, or ${USE_PROXY}`);
  const common = { server, namespace: context.text('namespace') ?? 'default' };
  const describe = ({ file }: KubeconfigBlock) => `the kubeconfig ${JSON.stringify(file)}`;
  // Like kubectl, it sends no credentials in the clear.
  if (server.protocol === 'http:')
    return { ...common, description: describe(cluster), tls: () => ({ verify: true }), token: () => undefined };

  const user = current.user();
  for (const [keys, what] of UNSUPPORTED) {
    const key = keys.find((name) => user?.has(name));
    if (key !== undefined) user?.fail(key, `ringhop does not support ${what}: in its place ${USE_TOKEN}`);
  }
  const verify = !cluster.flag('insecure-skip-tls-verify');
  const servername = cluster.text('tls-server-name');
  const ca = keepingLastGood(() => readPem(cluster, 'certificate-authority', parseCertificate)?.pem);
  if (!verify && ca() !== undefined)
    cluster.fail('insecure-skip-tls-verify', 'cannot go with a certificate authority: remove one of them');
  const pair = keepingLastGood(() => user && readClientPair(user));
  return {
    ...common,
    description: describe(user ?? cluster),
    tls: () => ({ ca: ca(), ...pair(), servername, verify }),
    token: user ? tokenOf(user) : () => undefined,
  };
}

/** No message quotes the URL, which may hold a password. */
function serverOf(cluster: KubeconfigBlock): URL {
  const text = cluster.text('server') ?? cluster.fail('server', 'is not set');
  if (!/^https?:\/\//i.test(text) || !URL.canParse(text))
    cluster.fail('server', 'is not a URL: write it like https://127.0.0.1:6443');
  const url = new URL(text);
  if (url.username || url.password) cluster.fail('server', `ringhop does not support a password in it: ${USE_TOKEN}`);
  url.search = '';
  url.hash = '';
  return url;
}

/** As in client-go, the file wins, and the token beside it serves until the file has been read. */
function tokenOf(user: KubeconfigBlock): () => string | undefined {
  const token = user.text('token')?.trim() || undefined;
  if (token !== undefined && !isBearerToken(token)) user.fail('token', 'must be one line of ASCII');
  if (!user.has('tokenFile')) return () => token;
  return keepingLastGood(() => readNamedFile(user, 'tokenFile', readTokenFile), token);
}

function readClientPair(user: KubeconfigBlock): { cert: string; key: string } | undefined {
  const cert = readPem(user, 'client-certificate', parseCertificate);
  const key = readPem(user, 'client-key', createPrivateKey);
  if (cert === undefined) return key && user.fail(key.field, 'needs client-certificate or client-certificate-data');
  if (key === undefined) return user.fail(cert.field, 'needs client-key or client-key-data');
  if (!cert.parsed.checkPrivateKey(key.parsed)) user.fail(key.field, 'is not the key of the client certificate');
  return { cert: cert.pem, key: key.pem };
}

function parseCertificate(pem: string): X509Certificate {
  return new X509Certificate(pem);
}

/** From `NAME-data`, or else from the file in `NAME`. */
function readPem<Value>(block: KubeconfigBlock, name: string, parse: (pem: string) => Value) {
  const data = block.text(`${name}-data`);
  if (data === undefined && !block.has(name)) return undefined;
  const field = data === undefined ? name : `${name}-data`;
  const pem = data === undefined ? readNamedFile(block, name) : Buffer.from(data, 'base64').toString();
  try {
    return { field, pem, parsed: parse(pem) };
  } catch {
    const what = name === 'client-key' ? 'a private key in PEM, without a passphrase' : 'a certificate in PEM';
    return block.fail(field, data === undefined ? `the file is not ${what}` : `is not the base64 of ${what}`);
  }
}

/** The message points to the path and does not repeat it: it may be a token or a key under the wrong name. */
function readNamedFile(block: KubeconfigBlock, key: string, read = readCredentialFile): string {
  const path = block.path(key) ?? '';
  try {
    return read(path);
  } catch (error) {
    const showsPath = messageOf(error).includes(path);
    return block.fail(key, showsPath ? 'is not the path of a file that can be read' : `the file ${messageOf(error)}`);
  }
}
