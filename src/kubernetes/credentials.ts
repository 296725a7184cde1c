import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { delimiter, join, resolve } from 'node:path';
import { formatEndpoint } from '../common/address.ts';
import { messageOf, quote, SetupError } from '../common/errors.ts';
import { keepingLastGood, readCredentialFile, readTokenFile } from './credential-file.ts';
import { readCurrentContext } from './kubeconfig.ts';
import { kubeconfigCredentials } from './kubeconfig-credentials.ts';

const SERVICE_ACCOUNT_FOLDER = '/var/run/secrets/kubernetes.io/serviceaccount';

/** Where the API server is, and how to prove to it who is asking. */
export interface KubernetesCredentials {
  /** Where they were found, for messages: `the pod's service account`, or `the kubeconfig "/path"`. */
  readonly description: string;
  /** May have a path, which goes before that of every request. */
  readonly server: URL;
  /** The pod's own, or that of the kubeconfig's context, or else `default`. */
  readonly namespace: string;
  /** Contents, not paths. Files are read again on every call, so that a new connection has what they hold by then. */
  tls(): {
    readonly ca?: string | undefined;
    readonly cert?: string | undefined;
    readonly key?: string | undefined;
    readonly servername?: string | undefined;
    readonly verify: boolean;
  };
  /** A file is read again on every call, as the kubelet rotates it. */
  token(): string | undefined;
}

/** Those of the pod's service account, or else of the kubeconfig. Throws a SetupError. */
export function findCredentials(
  env: Readonly<Record<string, string | undefined>> = process.env,
  accountFolder = SERVICE_ACCOUNT_FOLDER,
): KubernetesCredentials {
  const host = env.KUBERNETES_SERVICE_HOST;
  const tokenFile = join(accountFolder, 'token');
  if (host && existsSync(tokenFile))
    return accountCredentials(serverOfPod(host, env.KUBERNETES_SERVICE_PORT || '443'), accountFolder);

  const files = env.KUBECONFIG ? env.KUBECONFIG.split(delimiter).filter(Boolean) : defaultKubeconfig(env.HOME);
  const context = readCurrentContext(files);
  if (context !== undefined) return kubeconfigCredentials(context);

  const paths = files.map((file) => JSON.stringify(resolve(file))).join(' or ') || 'any file';
  const noKubeconfig = env.KUBECONFIG
    ? `there is no kubeconfig with a cluster in ${paths}, which KUBECONFIG names`
    : `KUBECONFIG is not set, and there is no kubeconfig with a cluster in ${paths}`;
  const noAccount = host
    ? `this pod has no token in ${JSON.stringify(tokenFile)} (set automountServiceAccountToken: true in its spec)`
    : 'this is not a pod (KUBERNETES_SERVICE_HOST is not set)';
  throw new SetupError(`there are no credentials for Kubernetes: ${noAccount}; ${noKubeconfig}`);
}

function defaultKubeconfig(home: string | undefined): string[] {
  try {
    return [join(home || homedir(), '.kube', 'config')];
  } catch {
    // A container's user may have no home.
    return [];
  }
}

function serverOfPod(host: string, port: string): URL {
  const url = `https://${formatEndpoint(host.replace(/^\[(.*)\]$/, '$1'), Number(port))}`;
  if (URL.canParse(url)) return new URL(url);
  throw new SetupError(
    `KUBERNETES_SERVICE_HOST and KUBERNETES_SERVICE_PORT are ${quote(host)} and ${quote(port)}, which make no address`,
  );
}

function accountCredentials(server: URL, folder: string): KubernetesCredentials {
  const read = (name: string, readFile = readCredentialFile) => {
    try {
      return readFile(join(folder, name));
    } catch (error) {
      throw new SetupError(`the pod's service account: ${JSON.stringify(join(folder, name))} ${messageOf(error)}`);
    }
  };
  // A volume that is projected by hand may have only the token.
  const readIfThere = (name: string) => (existsSync(join(folder, name)) ? read(name) : undefined);
  const ca = keepingLastGood(() => read('ca.crt'), readIfThere('ca.crt') ?? '');
  return {
    description: "the pod's service account",
    server,
    namespace: readIfThere('namespace') ?? 'default',
    tls: () => ({ ca: ca() || undefined, verify: true }),
    token: keepingLastGood(() => read('token', readTokenFile)),
  };
}
