import type { Emitter } from '../../common/emitter.ts';
import type { Range, RangeSet } from '../../ring/ranges.ts';
import type { Ring } from '../../ring/ring.ts';
import type { GateCommand, GateReport, HandoffOptions } from '../gate/commands.ts';

export interface HandoffViewRecord {
  readonly name: string;
  readonly address: string;
  readonly status: 'alive' | 'suspect' | 'unhealthy' | 'faulty' | 'leave' | 'tombstone';
  /** It is known to be no ringhop node, so it holds no keys and is never asked. */
  readonly plain?: boolean;
}

export interface HandoffView {
  readonly ring: Ring;
  /** Rises with every view, and is the number the gates were given with this ring. */
  readonly generation: number;
  /** The whole member list, whether on the ring or not. */
  readonly records: readonly HandoffViewRecord[];
  /** etcd's. */
  readonly revision?: number | undefined;
}

/** Shard numbers on a ring with `shards`; else ranges of the 32-bit hash, both ends included. */
export type Positions = { readonly shards: readonly number[] } | { readonly ranges: readonly Range[] };

/**
 * `start`: the node's first share. `change`: the ring changed. `drain`: the node is leaving.
 * `expired`: its lease ran out, so another member may own these already. `forced`: a peer's timeout took them.
 */
export type ChangeReason = 'start' | 'change' | 'drain' | 'expired' | 'forced';

export type OwnershipChange = Positions & {
  readonly ring: string;
  readonly reason: ChangeReason;
  /** With etcd only. */
  readonly epoch?: number;
};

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
  };
}

export interface GateHandle {
  report(report: GateReport): void;
  /** The gate is gone, and so is whatever was open in it. */
  detach(): void;
}

/** Decides for one exclusive ring what its gates may admit. */
export interface HandoffController extends Emitter<HandoffEvents> {
  setView(view: HandoffView): void;
  /** The gate must be new and have the latest ring. `send` may be called, and answered, before this returns. */
  attach(send: (command: GateCommand) => void): GateHandle;
  configure(options: HandoffOptions): void;
  close(): void;
}

/** How long past the timeout a cut is given to take effect. */
export function cutGraceOf({ timeout }: HandoffOptions): number {
  return Math.min(1000, timeout / 2);
}

export function allPositionsOf(ring: Ring): Range[] {
  return [[0, ring.size - 1]];
}

export function positionsOf(ranges: RangeSet, sharded: boolean): Positions {
  if (!sharded) return { ranges: ranges.pairs };
  return {
    shards: ranges.pairs.flatMap(([first, last]) => Array.from({ length: last - first + 1 }, (_, i) => first + i)),
  };
}
