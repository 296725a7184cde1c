import { NO_ADDRESS_SUFFIX } from '../../common/invalid-host.ts';
import type { LabelSelector } from '../../kubernetes/label-selector.ts';
import { isSameRecord, type MemberRecord } from '../source.ts';
import { KeptPods, type StatefulSetsByName } from './kept-pods.ts';
import type { PodSummary } from './pods.ts';

type PodsByName = ReadonlyMap<string, PodSummary>;

/** Makes the member list of the pods. It looks only at those that have changed, and at any that share their addresses. */
export class PodList {
  /** By name. A member that has not changed stays the same object. */
  readonly members = new Map<string, MemberRecord>();
  readonly #kept: KeptPods;
  readonly #isGateway: boolean;
  /** Of each pod that has one, and the names at each. */
  readonly #addresses = new Map<string, string>();
  readonly #podsAt = new Map<string, Set<string>>();

  constructor(selector: LabelSelector, isGateway: boolean) {
    this.#kept = new KeptPods(selector);
    this.#isGateway = isGateway;
  }

  /** After a list, or a change of a StatefulSet. `statefulSets` is given where a ring is pinned. */
  updateAll(pods: PodsByName, statefulSets: StatefulSetsByName | undefined): boolean {
    if (statefulSets) this.#kept.setStatefulSets(statefulSets);
    return this.update(pods, [...pods.keys(), ...this.#addresses.keys(), ...this.#kept.names, ...this.members.keys()]);
  }

  /** Returns whether any member differs. */
  update(pods: PodsByName, changed: readonly string[]): boolean {
    const affected = new Set(changed);
    for (const name of [...affected]) {
      const pod = pods.get(name);
      if (pod) this.#kept.notePod(name, pod);
      for (const other of this.#setAddress(name, pod?.record?.address)) affected.add(other);
    }
    let differs = false;
    for (const name of affected) {
      const member = this.#memberOf(name, pods);
      if (isSameRecord(member, this.members.get(name))) continue;
      differs = true;
      if (member) this.members.set(name, member);
      else this.members.delete(name);
    }
    return differs;
  }

  /** Returns the pods at its old and its new address. */
  #setAddress(name: string, address: string | undefined): string[] {
    const old = this.#addresses.get(name);
    const atOld = old === undefined ? undefined : this.#podsAt.get(old);
    atOld?.delete(name);
    if (old !== undefined && atOld?.size === 0) this.#podsAt.delete(old);
    this.#addresses.delete(name);
    if (address === undefined) return [...(atOld ?? [])];
    const atNew = (this.#podsAt.get(address) ?? new Set<string>()).add(name);
    this.#addresses.set(name, address);
    this.#podsAt.set(address, atNew);
    return [...(atOld ?? []), ...atNew];
  }

  #memberOf(name: string, pods: PodsByName): MemberRecord | undefined {
    const pod = pods.get(name);
    const sharing = [...((pod?.record && this.#podsAt.get(pod.record.address)) ?? [])];
    const record = sharing.some((other) => claimOf(pods.get(other)) > claimOf(pod)) ? undefined : pod?.record;
    if (pod && record && this.#kept.isScaledAway(name, pod)) return { ...record, status: 'leave' };
    const traits = this.#kept.traitsOf(name);
    if (traits === undefined || (record !== undefined && record.status !== 'leave')) return record;
    // A sidecar tells its peers before it closes its port, and they must reach it for the handoff. A plain service does not.
    if (record !== undefined && !this.#isGateway) return { ...record, status: 'unhealthy' };
    // Its last address may be another pod's by now, and its next one is not to be used before it is Ready.
    return { ...traits, name, address: `${name}${NO_ADDRESS_SUFFIX}:80`, status: record ? 'unhealthy' : 'faulty' };
  }
}

/** A pod on a failed node is still listed at an address that a newer pod may have. The claim that sorts last has it. */
function claimOf(pod: PodSummary | undefined): string {
  return `${pod?.record?.status === 'alive' ? 1 : 0} ${pod?.createdAt} ${pod?.record?.name}`;
}
