import { isDeepStrictEqual } from 'node:util';
import type { MemberRecord, MemberStatus, MembershipChange } from '../source.ts';
import { isLive, type NodeRecord, outranks } from './record.ts';

function statusOf(record: NodeRecord): MemberStatus {
  const { state, profile } = record;
  if (profile.role === 'left') return state === 'tombstone' ? state : 'leave';
  return profile.role === 'unhealthy' && isLive(record) ? 'unhealthy' : state;
}

/** @internal The table of processes as a list of members: one for each name, without observers, sorted. */
export function listMembers(records: readonly NodeRecord[]): MemberRecord[] {
  const byName = new Map<string, NodeRecord>();
  for (const record of records) {
    if (record.profile.role === 'observer') continue;
    const rival = byName.get(record.profile.name);
    if (rival === undefined || outranks(record, rival)) byName.set(record.profile.name, record);
  }
  const members = [...byName.values()].map((record) => {
    const { name, address, weight, labels } = record.profile;
    return { name, address, weight, labels, status: statusOf(record) };
  });
  return members.sort((a, b) => (a.name < b.name ? -1 : 1));
}

/** @internal */
export function compareLists(before: readonly MemberRecord[], members: readonly MemberRecord[]): MembershipChange {
  const rest = new Map(before.map((member) => [member.name, member]));
  const added: MemberRecord[] = [];
  const updated: MemberRecord[] = [];
  for (const member of members) {
    const old = rest.get(member.name);
    rest.delete(member.name);
    if (old === undefined) added.push(member);
    else if (!same(old, member)) updated.push(member);
  }
  return { members, added, updated, removed: [...rest.values()] };
}

function same(a: MemberRecord, b: MemberRecord): boolean {
  if (a.status !== b.status || a.address !== b.address || a.weight !== b.weight) return false;
  return a.labels === b.labels || isDeepStrictEqual(a.labels, b.labels);
}
