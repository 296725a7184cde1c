import { formatEndpoint } from '../../common/address.ts';
import { quote } from '../../common/errors.ts';
import type { Member } from '../../ring/member.ts';
import type { RecordSet } from './records.ts';
import { canonicalName } from './resolv-conf.ts';

interface SrvRecord {
  /** The target. */
  readonly name: string;
  readonly port: number;
  readonly priority: number;
  readonly weight: number;
}

/** RFC 2782 gives weight 0 "a very small chance"; the top keeps one record from swelling the ring. */
const LIGHTEST = 0.01;
const HEAVIEST = 100;

/** Leaves out records of other types. */
export function srvRecordsOf({ records }: RecordSet): SrvRecord[] {
  return records.flatMap((record) => {
    if (record.type !== 'SRV') return [];
    const { target, port, priority = 0, weight = 0 } = record.data;
    return { name: target, port, priority, weight };
  });
}

/** The records by priority, best first, without repeats, port 0 or the target "." (RFC 2782: no service here). */
export function byPriority(records: readonly SrvRecord[]): SrvRecord[][] {
  const sorted = records
    .map((record) => ({ ...record, name: canonicalName(record.name) }))
    .filter(({ name, port }) => name !== '' && port !== 0)
    .sort((a, b) => a.priority - b.priority || b.weight - a.weight);
  const groups = new Map<number, Map<string, SrvRecord>>();
  for (const record of sorted) {
    const group = groups.get(record.priority) ?? new Map<string, SrvRecord>();
    const id = `${record.name}:${record.port}`;
    if (!group.has(id)) group.set(id, record);
    groups.set(record.priority, group);
  }
  return [...groups.values()].map((group) => [...group.values()]);
}

/** The value that occurs most often, the lowest if several do, and how often that is. */
function commonest(values: readonly number[]): [value: number, times: number] | undefined {
  const counts = new Map<number, number>();
  for (const value of values) counts.set(value, (counts.get(value) ?? 0) + 1);
  return [...counts].sort(([a, timesA], [b, timesB]) => timesB - timesA || a - b)[0];
}

/**
 * The port of each target that goes by the target's bare name. Which came first cannot count, as a node that starts
 * later does not know it. So it is the port that at least half of the targets have as their only one, else the lowest.
 * With a smaller share, one instance that restarts could rename the members of every other target.
 */
function mainPorts(group: readonly SrvRecord[]): Map<string, number> {
  const ports = new Map<string, number[]>();
  for (const { name, port } of group) ports.set(name, [...(ports.get(name) ?? []), port]);
  const [usual = 0, times = 0] = commonest([...ports.values()].filter(({ length }) => length === 1).flat()) ?? [];
  const main = (own: number[]): number => (2 * times >= ports.size && own.includes(usual) ? usual : Math.min(...own));
  return new Map([...ports].map(([name, own]) => [name, main(own)]));
}

/** The members of one priority, given the IP address of each target that has one. Their order does not matter. */
export function srvMembers(
  group: readonly SrvRecord[],
  hosts: ReadonlyMap<string, string>,
): { members: Member[]; skipped: string[] } {
  const main = mainPorts(group);
  const byAddress = new Map<string, Member>();
  const skipped: string[] = [];
  for (const { name: target, port, weight } of group.toSorted((a, b) => (a.name < b.name ? -1 : 1))) {
    const host = hosts.get(target);
    if (host === undefined) continue;
    const name = main.get(target) === port ? target : `${target}:${port}`;
    const address = formatEndpoint(host, port);
    const other = byAddress.get(address);
    if (other) skipped.push(`${quote(name)} is left out, as ${quote(other.name)} has the same address, ${address}`);
    else byAddress.set(address, { name, address, weight, labels: {} });
  }
  // SRV weights are only ratios, and some servers change them all with the number of records. So the commonest weight
  // counts as 1, and no key moves between members whose share stayed the same.
  const listed = [...byAddress.values()];
  const [unit] = commonest(listed.map(({ weight }) => weight).filter((weight) => weight > 0)) ?? [];
  const scale = (weight: number): number => (unit ? Math.min(Math.max(weight / unit, LIGHTEST), HEAVIEST) : 1);
  return { members: listed.map((member) => ({ ...member, weight: scale(member.weight) })), skipped };
}
