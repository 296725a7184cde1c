import type { Ring } from '../../ring/ring.ts';

/** What lingers at one member of one ring. */
export interface LingeringAtMember {
  readonly member: string;
  readonly address: string;
  /** Shards, on a ring with `shards`. */
  readonly keys: number;
  /** When the latest of them began to linger, in ms since 1970. */
  readonly since: number;
}

/** By the member's name. */
export function lingeringByMember(ring: Ring | undefined): Map<string, LingeringAtMember> {
  const byMember = new Map<string, LingeringAtMember>();
  for (const { member, since, positions } of ring?.lingering.groups ?? []) {
    const { keys = 0, since: earlier = 0 } = byMember.get(member.name) ?? {};
    const { name, address } = member;
    byMember.set(name, { member: name, address, keys: keys + positions.length, since: Math.max(since, earlier) });
  }
  return byMember;
}
