import type { MembershipChange } from '../membership/source.ts';
import type { HandoffEvents } from '../ownership/keeper.ts';

export interface ClusterEvents extends HandoffEvents {
  membersChanged: MembershipChange;
  /** Sent for a ring's first members, and then whenever its checksum changes. */
  ringChanged: { readonly ring: string; readonly checksum: string; readonly members: number };
  /** The membership source failed, and the last good list stands. Null once it has recovered. */
  membershipProblem: { readonly problem: string | null };
  draining: Record<string, never>;
}
