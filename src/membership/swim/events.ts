import type { MembershipEvents } from '../source.ts';
import type { SwimState } from './record.ts';
import type { ProbeResult, RejectReason } from './stats.ts';

/** What led to a full sync. `heal` is a node found again, as after a partition. */
export type SyncReason = 'join' | 'checksum' | 'heal';

/** What a Gossip emits. Times are in milliseconds. */
export interface GossipEvents extends MembershipEvents {
  /** This node has the member list. `contacted` is 0 if it started the cluster. */
  joined: { readonly contacted: number; readonly ms: number };
  /** An entry of the join list gave no member list. */
  joinFailed: { readonly address: string; readonly reason: string };
  /** Another node, perhaps an observer, is new or in another state. `address` is its gossip address. */
  state: {
    readonly name: string;
    readonly address: string;
    readonly observer: boolean;
    readonly state: SwimState;
    readonly previous: SwimState | undefined;
    readonly incarnation: number;
    /** Known from refused connections or a restart, not from silence. */
    readonly certain: boolean;
  };
  probe: { readonly name: string; readonly result: ProbeResult; readonly ms: number };
  /** A full sync that this node began has ended. */
  sync: { readonly address: string; readonly reason: SyncReason; readonly ok: boolean; readonly ms: number };
  /** This node was accused, and has answered with this incarnation. */
  refuted: { readonly accusation: SwimState; readonly incarnation: number };
  /** This node stays out of the ring because it flaps, or is back. */
  damped: boolean;
  rejected: { readonly reason: RejectReason; readonly from: string };
  /** A self-eviction hook threw or took too long. The eviction goes on. */
  hookFailed: { readonly phase: 'before' | 'after'; readonly error: unknown };
}
