import { NO_ADDRESS_SUFFIX } from '../../common/invalid-host.ts';
import type { MemberRecord } from '../source.ts';
import { MEMBER_LIMITS } from '../validate.ts';
import type { PodSummary, PodTraits, StatefulSetSummary } from './pods.ts';

/** A StatefulSet's pod that stays a member while it is recreated. */
interface KeptMember {
  readonly statefulSet: string;
  readonly traits: PodTraits;
}

type PodsByName = ReadonlyMap<string, PodSummary>;
type StatefulSetsByName = ReadonlyMap<string, StatefulSetSummary>;

const ORDINAL = /-(\d+)$/;

/** Makes the member list of the pods, and remembers which of them a pinned ring waits for. */
export class PodList {
  /** By name. */
  readonly #kept = new Map<string, KeptMember>();

  /** `statefulSets` is given where a ring is pinned. */
  members(pods: PodsByName, statefulSets?: StatefulSetsByName): MemberRecord[] {
    if (statefulSets) this.#updateKept(pods, statefulSets);
    const records = new Map(onePerAddress(pods).map((record) => [record.name, record]));
    for (const [name, { traits }] of this.#kept) {
      const record = records.get(name);
      // Its last address may be another pod's by now, and its next one is not to be used before it is Ready.
      const address = `${name}${NO_ADDRESS_SUFFIX}:80`;
      if (record === undefined) records.set(name, { ...traits, name, address, status: 'faulty' });
      else if (record.status === 'leave') records.set(name, { ...record, status: 'unhealthy' });
    }
    return [...records.values()];
  }

  #updateKept(pods: PodsByName, statefulSets: StatefulSetsByName): void {
    const kept = this.#kept;
    const isWanted = (name: string, statefulSet: string): boolean => {
      const { first = 0, end = 0 } = statefulSets.get(statefulSet) ?? {};
      const ordinal = Number(ORDINAL.exec(name)?.[1]);
      return ordinal >= first && ordinal < end;
    };
    for (const [name, { statefulSet }] of kept) if (!isWanted(name, statefulSet)) kept.delete(name);
    if (kept.size === 0) this.#keepEveryOrdinal(statefulSets);
    for (const [name, { statefulSet, hasBeenReady, traits }] of pods) {
      if (statefulSet === undefined || !isWanted(name, statefulSet)) continue;
      if (hasBeenReady || kept.has(name)) kept.set(name, { statefulSet, traits });
    }
  }

  /** With nothing remembered, a pod that is missing may have data. Its keys wait for it, and go to no other meanwhile. */
  #keepEveryOrdinal(statefulSets: StatefulSetsByName): void {
    for (const [statefulSet, { first, end, traits }] of statefulSets) {
      for (let ordinal = first; traits && ordinal < end && this.#kept.size <= MEMBER_LIMITS.members; ordinal++) {
        this.#kept.set(`${statefulSet}-${ordinal}`, { statefulSet, traits });
      }
    }
  }
}

/** A pod on a node that has failed is still listed at an address which a newer pod may have been given. */
function onePerAddress(pods: PodsByName): MemberRecord[] {
  const byAddress = new Map<string, PodSummary>();
  const rank = ({ record, createdAt }: PodSummary): string =>
    `${record?.status === 'alive' ? 1 : 0} ${createdAt} ${record?.name}`;
  for (const pod of pods.values()) {
    if (pod.record === undefined) continue;
    const other = byAddress.get(pod.record.address);
    if (other === undefined || rank(pod) > rank(other)) byAddress.set(pod.record.address, pod);
  }
  return Array.from(byAddress.values(), ({ record }) => record as MemberRecord);
}
