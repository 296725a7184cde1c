import type { Clock } from '../../common/clock.ts';
import type { Emitter } from '../../common/emitter.ts';
import type { MemberRecord } from '../../membership/source.ts';
import { type Range, RangeSet } from '../../ring/ranges.ts';
import type { Ring } from '../../ring/ring.ts';
import type { GateCommand, GateReport, HandoffOptions } from '../gate/commands.ts';
import type { EncodedEpochs } from '../gate/epoch-table.ts';

/** What handoff needs to know of one entry of the member list. */
export interface HandoffViewRecord extends Pick<MemberRecord, 'name' | 'address' | 'status'> {
  /** It is known to be no ringhop node, so it holds no keys and is never asked. */
  readonly plain?: boolean;
  /** Only this node's health checks keep it off the ring. On its own ring it may be a member, so it is asked as one. */
  readonly mayOwnKeys?: boolean;
}

/** The cluster at one moment, as the controller of one ring sees it. */
export interface HandoffView {
  readonly ring: Ring;
  /** Rises with every view, and is the number the gates were given with this ring. */
  readonly generation: number;
  /** The whole member list, whether on the ring or not. */
  readonly records: readonly HandoffViewRecord[];
  /** The etcd revision of the list. */
  readonly revision?: number | undefined;
  /** On a coordinated gateway. */
  readonly move?: CoordinatedMove | undefined;
}

/** Where one ring stands in the assignment that gateways share. */
export interface CoordinatedMove {
  /** The positions that no gateway may open yet. */
  readonly closed: RangeSet;
  readonly epochs: EncodedEpochs;
  /** The leader calls hooks for this change. */
  readonly hasHooks: boolean;
  /** This gateway has been off the list, so keys may have gone away and come back without it. */
  readonly isRejoining: boolean;
}

/** Shard numbers on a ring with `shards`; else ranges of the 32-bit hash, both ends included. */
export type Positions = { readonly shards: readonly number[] } | { readonly ranges: readonly Range[] };

/**
 * `start`: the node's first share. `change`: the ring changed. `drain`: the node is leaving.
 * `expired`: its lease ran out, so another member may own these already. `forced`: a peer's timeout took them.
 */
export type ChangeReason = 'start' | 'change' | 'drain' | 'expired' | 'forced';

/** What a hook is called with, and the payload of `gained` and `lost`. One move may come as several of these. */
export type OwnershipChange = Positions & {
  readonly ring: string;
  readonly reason: ChangeReason;
  /** With etcd or `coordination` only. */
  readonly epoch?: number;
};

/** Nothing waits for a listener, so work that must end before the new owner starts belongs in a hook. */
export interface HandoffEvents {
  /** After the acquire hook; requests are admitted from now on. */
  gained: OwnershipChange;
  /** After the last request and the release hook. */
  lost: OwnershipChange;
  /** Nothing is left to wait for. `duration` is in ms since the change that began it. */
  handoff: { readonly ring: string; readonly duration: number };
  /** `release`: this node cut requests, or was told to. `acquire`: it waited in vain for the peers at `waitingFor`. */
  handoffTimeout: {
    readonly ring: string;
    readonly side: 'release' | 'acquire';
    readonly waitingFor: readonly string[];
  };
  /** One try failed. After the `final` one the move goes on without the hook. */
  hookFailed: {
    readonly ring: string;
    readonly hook: 'acquire' | 'release';
    readonly error: unknown;
    readonly final: boolean;
    /** On a gateway: whose hook it is. */
    readonly member?: string;
  };
}

/** Is told what bears on lingering. */
export interface LingerListener {
  /** Those positions may linger no longer: a peer has taken them, or their member has let go of them. */
  onDisowned(ring: string, ranges: RangeSet): void;
  /** A member's peers have said that other positions linger at them. */
  onPeersChanged(): void;
}

/** A controller as one of its gates sees it. */
export interface GateHandle {
  report(report: GateReport): void;
  /** The gate is gone, and so is whatever was open in it. */
  detach(): void;
}

/** Decides for one exclusive ring what its gates may admit. Gateways have one kind, and members another. */
export interface HandoffController extends Emitter<HandoffEvents> {
  setView(view: HandoffView): void;
  /** The gate must be new and have the latest ring. `send` may be called, and answered, before this returns. */
  attach(send: (command: GateCommand) => void): GateHandle;
  configure(options: HandoffOptions): void;
  close(): void;
}

/** What the parts of a MemberHandoffController all get from it. */
export interface MemberDeps {
  /** The ring's name. */
  readonly ring: string;
  /** With etcd: views carry a revision, and nothing is owned without a lease. */
  readonly fenced: boolean;
  readonly clock: Clock;
  options(): HandoffOptions;
  /** Queues an event, which is emitted when the controller next advances. */
  announce<Name extends keyof HandoffEvents>(event: Name, payload: HandoffEvents[Name]): void;
  /** Makes the controller advance. Call it after a timer, a reply or a hook has changed something. */
  changed(): void;
}

/** How many ms past the timeout a cut is given to take effect. */
export function cutGraceOf({ timeout }: HandoffOptions): number {
  return Math.min(1000, timeout / 2);
}

/** Not `unhealthy`: a service that is stopping fails its checks, and still finishes what it has open. */
export function isGone({ status }: HandoffViewRecord): boolean {
  return status === 'faulty' || status === 'tombstone';
}

/** Every shard, or else every hash. */
export function allPositionsOf(ring: Ring): RangeSet {
  return RangeSet.of([[0, ring.size - 1]]);
}

/** Ranges in the form that users see: with shards, each one is listed. */
export function positionsOf(ranges: RangeSet, sharded: boolean): Positions {
  if (!sharded) return { ranges: ranges.pairs };
  return {
    shards: ranges.pairs.flatMap(([first, last]) => Array.from({ length: last - first + 1 }, (_, i) => first + i)),
  };
}
