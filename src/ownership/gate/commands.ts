import type { Range } from '../../ring/ranges.ts';

export interface HandoffOptions {
  /** How long requests may stay open on a key that has moved, and how long its new owner waits. In ms. */
  readonly timeout: number;
  /** How many requests one gate holds. */
  readonly queue: number;
  /** Moved streams are ended over this many ms. */
  readonly streamGrace: number;
}

/** From a keeper to its gates: plain JSON, delivered in order. Ranges are positions of that generation's ring. */
export type GateCommand =
  | { readonly type: 'configure'; readonly options: HandoffOptions }
  /** Asks for a report. */
  | { readonly type: 'sync'; readonly serial: number }
  | { readonly type: 'clear'; readonly generation: number; readonly ranges: readonly Range[]; readonly epoch?: number }
  /** What earlier generations cleared is no longer needed. */
  | { readonly type: 'settle'; readonly generation: number }
  /** Takes back those ranges, or everything. What is open on them turns stale. */
  | { readonly type: 'revoke'; readonly generation: number; readonly ranges?: readonly Range[] }
  /** Cuts stale passes now: all, or those in `ranges`, or those at `members`. */
  | {
      readonly type: 'cut';
      readonly generation: number;
      readonly ranges?: readonly Range[];
      readonly members?: readonly string[];
    }
  /** While false, the node owns nothing, whatever its ring says. */
  | { readonly type: 'serve'; readonly serving: boolean }
  | { readonly type: 'lease'; readonly validUntil: number };

/** From a gate to its keeper: plain JSON, delivered in order. */
export interface GateReport {
  readonly generation: number;
  /** Of the last `sync`. */
  readonly serial: number;
  /** The positions that have a stale pass open. */
  readonly busy: readonly number[];
  /** Passes cut at the timeout since the last report. */
  readonly expired: number;
}
