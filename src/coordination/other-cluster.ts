import { quote } from '../common/errors.ts';
import type { Assignment } from './assignment.ts';
import type { GatewayList, GatewaySettings } from './gateway-settings.ts';
import type { StoreView } from './store-view.ts';

/**
 * Why a gateway takes an assignment for that of other gateways, whose members must not get its traffic. Undefined if it
 * is its own. Secrets and members change, so they are compared only with gateways that are running.
 */
export function otherClusterReason(
  assignment: Assignment,
  store: StoreView,
  { cluster, keyring }: GatewaySettings,
  list: GatewayList,
): string | undefined {
  if (cluster !== undefined && assignment.cluster !== undefined && cluster !== assignment.cluster) {
    return `its coordination.cluster is ${quote(assignment.cluster)}, not ${quote(cluster)}. Choose another prefix or file`;
  }
  const running = assignment.gateways.flatMap(({ id }) => store.records.get(id) ?? []);
  const [first] = running;
  if (first === undefined) return undefined;
  const who = `its gateway ${quote(first.name)}`;
  if (!running.some(({ id, proof }) => proof === '' || keyring.verify(id, proof))) {
    return `${who} has a secret that this one has not. Set the same secret, or choose another prefix`;
  }
  if (cluster !== undefined && cluster === assignment.cluster) return undefined;
  const addresses = new Set(assignment.members.map(({ address }) => address));
  if (addresses.size === 0 || list.members.length === 0 || list.members.some(({ address }) => addresses.has(address))) {
    return undefined;
  }
  const fix = 'Choose another prefix or, if they are one cluster, give all the same coordination.cluster';
  return `${who} has no member in common with this one. ${fix}`;
}
