import type { Emitter } from '../common/emitter.ts';
import type { Config } from '../config/types.ts';
import type { CoordinationStatus } from '../coordination/status.ts';
import type { MemberRecord } from '../membership/source.ts';
import type { GossipStats } from '../membership/swim/stats.ts';
import type { OutageStatus } from '../outage/promise-collector.ts';
import type { Holding } from '../ownership/handoff/reconciler.ts';
import type { LingeringPlace, PeerRings } from '../peers/protocol.ts';
import type { Member } from '../ring/member.ts';
import type { Ring } from '../ring/ring.ts';
import type { ClusterEvents } from '../telemetry/cluster-events.ts';
import type { TrafficSnapshot } from '../telemetry/traffic.ts';

/** What the admin port may read of a node, and the one thing it may do. */
export interface NodeState {
  readonly events: Emitter<ClusterEvents>;
  /** Replaced by a reload. */
  readonly config: Config;
  /** Undefined for a gateway. */
  readonly name: string | undefined;
  /** It has its member list, knows the assignment if it is coordinated, is not draining, and has no `podProblem`. */
  readonly ready: boolean;
  /** On Kubernetes, what else keeps it from being ready. */
  readonly podProblem: string | undefined;
  readonly draining: boolean;
  readonly problem: string | null;
  members(): readonly MemberRecord[];
  rings(): ReadonlyMap<string, Ring>;
  /** What a member holds now on each `exclusive` ring. Empty for a gateway. */
  holdings(): ReadonlyMap<string, Holding>;
  /** Undefined without `coordination`. */
  coordination(): CoordinationStatus | undefined;
  /** For a coordinated gateway, and a member on `membership.etcd`. */
  outage(): OutageStatus | undefined;
  gossip(): GossipStats | undefined;
  /** Counts since the start: one for each process that carries traffic, or has. */
  traffic(): Promise<readonly TrafficSnapshot[]>;
  /** Asks up to 32 other members. Answers are kept for a few seconds. */
  peerRings(): Promise<readonly PeerRings[]>;
  /** On a member: asks the peer that its ring has as the position's owner whether it lingers somewhere. */
  askWhereItLingers(owner: Member, ring: string, position: number): Promise<LingeringPlace | undefined>;
  /** Begins to drain; the process exits when that is done. */
  drain(): void;
}
