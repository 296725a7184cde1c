import { startEtcd } from '../../test/support/etcd.mjs';
import { afterScope, findProgram } from './processes.mjs';

/** ringhop's default, which the benchmarks leave as it is. In milliseconds. */
export const LEASE_TTL = 5000;

/** An etcd that outlasts the other programs of its `scoped`, so that they can leave it in good order. */
export async function startScopedEtcd() {
  const etcd = await startEtcd({ program: findProgram('etcd') });
  afterScope(etcd.stop);
  return etcd;
}
