import { startKubernetes } from '../../test/support/kubernetes.mjs';
import { afterScope } from '../lib/processes.mjs';

/** With these, pods are watched in etcd itself. The watch cache would keep every change of the last 75 s. */
export const UNCACHED_PODS = ['--watch-cache-sizes', 'pods#0'];

/** An API server that outlasts the other programs of its `scoped`. `flags` may name other programs. */
export async function startScopedApiServer(flags, args) {
  const api = await startKubernetes({ program: flags.apiserver, etcdProgram: flags.etcd, args });
  afterScope(api.stop);
  return api;
}

/** Makes etcd forget every change so far, as the API server has it do every five minutes. */
export async function compactHistory({ etcd }) {
  const { header } = await etcd.put('compacted', 'now');
  await etcd.call('kv/compaction', { revision: header.revision, physical: true });
}
