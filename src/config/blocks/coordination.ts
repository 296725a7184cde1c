import { kubernetesStoreSettings } from '../../kubernetes/settings.ts';
import { block, convert, listedElsewhere, shorthand } from '../../settings/combinators.ts';
import { fail } from '../../settings/problems.ts';
import { filePath, nonEmptyText } from '../../settings/scalars.ts';
import { optional, type Parsed, type Shape, type Written } from '../../settings/setting.ts';
import { etcdBlock } from './membership.ts';

const STORES = ['etcd', 'kubernetes', 'file'] as const;

interface KubernetesStoreInput extends Written<typeof kubernetesStoreSettings> {}
const kubernetes: Shape<Parsed<typeof kubernetesStoreSettings>, KubernetesStoreInput> = block(kubernetesStoreSettings);

const coordinationSettings = {
  /** Gateways share their assignment in etcd. It has the keys of `membership.etcd`. */
  etcd: optional(listedElsewhere(etcdBlock)),
  /** Gateways share their assignment in a ConfigMap, and hold Leases. May be just the name. */
  kubernetes: optional(shorthand(kubernetes, 'name')),
  /** One gateway keeps its assignment in this file, which ringhop makes. */
  file: optional(filePath),
  /** A name for these gateways. A gateway refuses a store whose assignment has a different name. */
  cluster: optional(nonEmptyText),
};

/** `coordination` as it is written. Set exactly one store. */
export interface CoordinationInput extends Written<typeof coordinationSettings> {}
/** `coordination` once it is read. Exactly one store is set. */
export interface CoordinationConfig extends Parsed<typeof coordinationSettings> {}

/** Where gateways keep the assignment that they share. */
export const coordinationBlock: Shape<CoordinationConfig, CoordinationInput> = convert(
  block(coordinationSettings),
  (given, at) => {
    const [first, second] = STORES.filter((store) => given[store] !== undefined);
    if (first === undefined) fail(at.path, `needs one of ${STORES.join(', ')}`);
    return second === undefined ? given : fail([...at.path, second], `cannot stand beside ${first}: keep one store`);
  },
);

/** The settings of a store that several gateways use. Undefined for the file, which is one gateway's. */
export function sharedStoreOf(coordination: CoordinationConfig | undefined) {
  return coordination?.etcd ?? coordination?.kubernetes;
}
