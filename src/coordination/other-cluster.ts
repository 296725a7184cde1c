import { quote } from '../common/errors.ts';
import type { Assignment } from './assignment.ts';
import type { GatewayList, GatewaySettings } from './gateway-settings.ts';
import type { StoreView } from './store-view.ts';

/**
 * Why a gateway takes an assignment for that of other gateways, whose members must not get its traffic. Undefined if it
 * is its own. The secret or the members may have changed while no gateway ran, so then it takes both to tell.
 */
export function otherClusterReason(
  assignment: Assignment,
  store: StoreView,
  { cluster, keyring }: GatewaySettings,
  list: GatewayList,
): string | undefined {
  if (cluster !== undefined && assignment.cluster !== undefined && cluster !== assignment.cluster) {
    return `its coordination.cluster is ${quote(assignment.cluster)}, not ${quote(cluster)}. Choose another prefix, name or file`;
  }
  const sharesSecret = ({ id, proof }: Pick<Assignment, 'id' | 'proof'>): boolean =>
    proof === '' || keyring.verify(id, proof);
  const addresses = new Set(assignment.members.map(({ address }) => address));
  const sharesMembers =
    (cluster !== undefined && cluster === assignment.cluster) ||
    addresses.size === 0 ||
    list.members.length === 0 ||
    list.members.some(({ address }) => addresses.has(address));
  const running = assignment.gateways.flatMap(({ id }) => store.records.get(id) ?? []);
  const [first] = running;
  if (first === undefined) {
    if (sharesMembers || sharesSecret(assignment)) return undefined;
    return 'it has another secret and other members. Choose another prefix, name or file, or delete the assignment if that cluster is gone';
  }
  const who = `its gateway ${quote(first.name)}`;
  if (!running.some(sharesSecret))
    return `${who} has a different secret. Set the same one, or choose another prefix or name`;
  const fix = 'Choose another prefix or name or, if they are one cluster, give all the same coordination.cluster';
  return sharesMembers ? undefined : `${who} has no member in common with this one. ${fix}`;
}
