import type { SrvRecord } from 'node:dns';
import { formatAddress } from '../address.ts';
import type { Member } from '../ring/member.ts';

export interface ResolvedTarget extends SrvRecord {
  readonly host: string;
}

/** RFC 2782 gives weight 0 "a very small chance"; the top keeps one record from swelling the ring. */
const LIGHTEST = 0.01;
const HEAVIEST = 100;

/** The records by priority, best first, without repeats or the target "." (RFC 2782: no service here). */
export function byPriority(records: readonly SrvRecord[]): SrvRecord[][] {
  const sorted = records
    .map((record) => ({ ...record, name: record.name.toLowerCase().replace(/\.$/, '') }))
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

function tally<Value>(values: readonly Value[]): Map<Value, number> {
  const counts = new Map<Value, number>();
  for (const value of values) counts.set(value, (counts.get(value) ?? 0) + 1);
  return counts;
}

/**
 * SRV weights are only ratios, and some servers change them all with the number of records. So the commonest weight
 * counts as 1, and no key moves between members whose share stayed the same.
 */
export function srvMembers(targets: readonly ResolvedTarget[]): Member[] {
  const weights = tally(targets.map(({ weight }) => weight).filter((weight) => weight > 0));
  const unit = [...weights].sort(([a, timesA], [b, timesB]) => timesB - timesA || a - b)[0]?.[0];
  const ports = tally(targets.map(({ name }) => name));
  return targets.map(({ name, host, port, weight }) => ({
    name: ports.get(name) === 1 ? name : `${name}:${port}`,
    address: formatAddress({ kind: 'tcp', host, port, tls: false }),
    weight: unit === undefined ? 1 : Math.min(Math.max(weight / unit, LIGHTEST), HEAVIEST),
    labels: {},
  }));
}
