import { type LingeringAtMember, lingeringByMember } from '../ownership/linger/summary.ts';
import { type Metric, metric } from './metric.ts';
import type { NodeState } from './node-state.ts';

/** What lingers at one member, as the admin API shows it. */
export interface LingeringEntry extends Omit<LingeringAtMember, 'since'> {
  readonly ring: string;
  /** When `linger.max` moves the last of them, as ISO 8601. Null if this node's config has no `linger` on the ring. */
  readonly until: string | null;
}

/** When keys that have lingered since that time move at the latest. */
export function lingersUntil({ config }: NodeState, ring: string, since: number): string | null {
  const max = config.rings[ring]?.linger?.max;
  return max === undefined ? null : new Date(since + max).toISOString();
}

/** All that this node knows to linger. */
export function lingeringOf(state: NodeState): LingeringEntry[] {
  return [...state.rings()].flatMap(([ring, each]) =>
    Array.from(lingeringByMember(each).values(), ({ since, ...rest }) => {
      return { ring, ...rest, until: lingersUntil(state, ring, since) };
    }),
  );
}

/** None on a node that has no `linger` and knows of nothing that lingers. A member that is listed has 0 when it is empty. */
export function lingerMetrics(state: NodeState, forgottenKeys: number): Metric[] {
  const rings = [...state.rings()].filter(
    ([name, ring]) => state.config.rings[name]?.linger || ring.lingering.size > 0,
  );
  if (rings.length === 0) return [];
  const samples = rings.flatMap(([ring, each]) => {
    const lingering = lingeringByMember(each);
    const names = new Set([...state.members().map(({ name }) => name), ...lingering.keys()]);
    return Array.from(names, (member) => ({ labels: { ring, member }, value: lingering.get(member)?.keys ?? 0 }));
  });
  return [
    {
      ...metric('lingering_keys', 'Keys, or shards, that stay with an earlier owner while in use.', samples),
      endsAtZero: true,
    },
    metric('recent_keys_forgotten_total', 'Recent keys that limits.recentKeys left no room for.', forgottenKeys),
  ];
}
