import { hasNoAddress } from '../common/invalid-host.ts';
import { onceForEach } from '../common/once-for-each.ts';
import { whenChanged } from '../common/when-changed.ts';
import type { Config } from '../config/types.ts';
import type { Assignment } from '../coordination/assignment.ts';
import type { GatewayList } from '../coordination/gateway-settings.ts';
import { type MemberRecord, owningMembers } from '../membership/source.ts';
import type { ClusterMembership } from './cluster-membership.ts';

/** The list that a gateway would assign if it led: its own, with what only the assignment remembers. */
export class GatewayLists {
  readonly #membership: ClusterMembership;
  /** Pods have many labels that decide nothing. With all of them, a large list would not fit in an assignment. */
  readonly #keepingLabels = whenChanged((keys: string) =>
    onceForEach((record: MemberRecord): MemberRecord => {
      const kept = Object.entries(record.labels).filter(([key]) => keys.split(' ').includes(key));
      return { ...record, labels: Object.fromEntries(kept) };
    }),
  );
  readonly #list = whenChanged(
    (records: readonly MemberRecord[], config: Config, assignment: Assignment | undefined, _checks: number) =>
      this.#withHealth(config.membership.kubernetes ? this.#ofPods(records, config, assignment) : records, assignment),
  );

  constructor(membership: ClusterMembership) {
    this.#membership = membership;
  }

  /** The same object until something that it depends on has changed. Undefined until the source has given a list. */
  listFor(config: Config, assignment: Assignment | undefined): GatewayList | undefined {
    const { records, checked } = this.#membership;
    return records && this.#list(records, config, assignment, checked);
  }

  #ofPods(records: readonly MemberRecord[], config: Config, assignment: Assignment | undefined): MemberRecord[] {
    const rings = [...Object.values(config.rings), ...Object.values(assignment?.rings ?? {})];
    const keys = new Set(rings.flatMap(({ select = {} }) => Object.keys(select)));
    const isAway = ({ address }: MemberRecord): boolean => hasNoAddress(address);
    // A gateway that has just started waits for all of a StatefulSet's pods. Only those that have had keys need it.
    const owners = new Set(
      records.some(isAway) ? owningMembers(assignment?.members ?? [], 'pinned').map(({ name }) => name) : [],
    );
    return records
      .filter((record) => owners.size === 0 || !isAway(record) || owners.has(record.name))
      .map(this.#keepingLabels([...keys].sort().join(' ')));
  }

  /** A gateway that has just started takes every member for up, and must not bring a dead one back by leading. */
  #withHealth(records: readonly MemberRecord[], assignment: Assignment | undefined): GatewayList {
    const membership = this.#membership;
    const { members: assigned = [], silent: wereSilent = [] } = assignment ?? {};
    const down = new Set(assigned.filter(({ status }) => status === 'unhealthy').map(({ address }) => address));
    const isStillDown = ({ address }: MemberRecord): boolean => down.has(address) && membership.isUnchecked(address);
    const members = records.map(
      (record): MemberRecord => (isStillDown(record) ? { ...record, status: 'unhealthy' } : record),
    );
    const handoff = membership.forHandoff(members);
    const isSilent = (member: MemberRecord, at: number): boolean =>
      member.status === 'unhealthy' &&
      (isStillDown(member) ? wereSilent.includes(member.name) : handoff[at]?.status === 'faulty');
    return { members, silent: members.filter(isSilent).map(({ name }) => name) };
  }
}
