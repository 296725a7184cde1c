import { inject } from 'vitest';
import { findCredentials } from '../../src/kubernetes/credentials.ts';
import { administratorOf } from './kubernetes-admin.mjs';
import { podsIn } from './pods.mjs';
import { findProgram } from './programs.ts';

export const hasKubernetes = Boolean(findProgram('kube-apiserver') && findProgram('etcd'));

/** The server that shared-kubernetes-setup.mjs has started. */
export const api = hasKubernetes ? administratorOf(inject('kubernetes')) : undefined;

export const rule = (group, resource, verbs, more) => ({ apiGroups: [group], resources: [resource], verbs, ...more });

export const POD_RULES = [rule('', 'pods', ['list', 'watch'])];
export const PINNED_RULES = [...POD_RULES, rule('apps', 'statefulsets', ['list', 'watch'])];
/** For a store named `rooms`. */
export const STORE_RULES = [
  rule('', 'configmaps', ['list', 'watch', 'patch', 'create'], { resourceNames: ['rooms'] }),
  rule('coordination.k8s.io', 'leases', ['list', 'watch', 'create', 'patch', 'delete']),
  rule('', 'pods', ['list']),
];

/** A new namespace, and a service account in it that has only these rules. */
export async function newTenant(rules) {
  const namespace = await api.newNamespace();
  const token = await api.newAccount(namespace, rules);
  const kubeconfig = (more) => api.kubeconfig({ token, namespace, ...more });
  const credentials = (more) => findCredentials({ KUBECONFIG: kubeconfig(more) });
  return { namespace, token, kubeconfig, credentials, pods: podsIn(api, namespace) };
}
