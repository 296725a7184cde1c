import type { Member } from '../../ring/member.ts';
import type { Range } from '../../ring/ranges.ts';
import type { RingSpec } from '../../ring/ring.ts';
import type { EncodedEpochs } from './epoch-table.ts';

/** The `handoff` settings, without the hooks. */
export interface HandoffOptions {
  /** How long, in ms, requests may stay open on a key that has moved, and how long its new owner waits. */
  readonly timeout: number;
  /** How many requests one gate holds. */
  readonly queue: number;
  /** Moved streams are ended over this many ms. */
  readonly streamGrace: number;
}

/** Asks a gate which of the positions that are about to move are in use. */
export interface Survey {
  /** The ring that is about to be taken up. Without it, the survey is of the positions that linger already. */
  readonly next?: { readonly spec: RingSpec; readonly members: readonly Member[] } | undefined;
  /** Until the survey ends, requests for the others are held, so that the answer stays true. */
  readonly holds: boolean;
}

/** The answer to a survey. The two lists have `MAX_LINGERING` positions at most between them. */
export interface PositionsInUse {
  /** Those with something open. */
  readonly open: readonly number[];
  /** The others that have had a request within `linger.idle`. */
  readonly recent: readonly number[];
}

/**
 * From a ring's HandoffController to its gates, one in each data plane: plain JSON, delivered in order.
 *
 * A position is a key's shard, or else its hash. A generation numbers the node's views of the cluster, and `ranges` are
 * positions on that generation's ring.
 */
export type GateCommand =
  | { readonly type: 'configure'; readonly options: HandoffOptions }
  /** Asks for a report. Its `serial` shows that the gate has obeyed every command before this one. */
  | { readonly type: 'sync'; readonly serial: number }
  /** Admits requests in these ranges, those that are held first. `epoch` is their fencing token. */
  | { readonly type: 'grant'; readonly generation: number; readonly ranges: readonly Range[]; readonly epoch?: number }
  /** With coordination: the fencing token of each position, for that generation's grants. It comes before them. */
  | ({ readonly type: 'epochs'; readonly generation: number } & EncodedEpochs)
  /** Drops the grants of earlier generations, which are no longer needed. */
  | { readonly type: 'settle'; readonly generation: number }
  /** Takes back the grants of those ranges, or all grants. The permits that are open on them become stale. */
  | { readonly type: 'revoke'; readonly generation: number; readonly ranges?: readonly Range[] }
  /** Cuts stale permits now: all, or those in `ranges`, or those at `members`. */
  | {
      readonly type: 'cut';
      readonly generation: number;
      readonly ranges?: readonly Range[];
      readonly members?: readonly string[];
    }
  /** Asks for a report with `inUse`. */
  | ({ readonly type: 'survey'; readonly id: number } & Survey)
  | { readonly type: 'endSurvey'; readonly id: number }
  /** While false, the node owns nothing, whatever its ring says. */
  | { readonly type: 'serve'; readonly serving: boolean }
  /** With etcd or coordination: the time by which everything must have stopped, unless a later one is sent. */
  | { readonly type: 'lease'; readonly validUntil: number };

/** A data plane, which has a gate for each exclusive ring. */
export interface GatedPlane {
  command(ring: string, command: GateCommand): void;
}

/** From a gate to its controller: plain JSON, delivered in order. */
export interface GateReport {
  /** Of the gate's ring, which gives `busy` its meaning. */
  readonly generation: number;
  /** Of the last `sync`. */
  readonly serial: number;
  /** The positions that have a stale permit: a request still open on a key that has moved. */
  readonly busy: readonly number[];
  /** How many permits were cut at the timeout since the last report. */
  readonly timedOut: number;
  /** Answers the survey with that id. */
  readonly inUse?: (PositionsInUse & { readonly survey: number }) | undefined;
  /** On a gateway: lingering positions whose member has said that they are no longer its own. */
  readonly disowned?: readonly number[] | undefined;
}
