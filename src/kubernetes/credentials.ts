import { SetupError } from '../common/errors.ts';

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
export function findCredentials(): KubernetesCredentials {
  throw new SetupError('there are no credentials for Kubernetes');
}
