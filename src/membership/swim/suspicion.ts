import type { Timer } from '../../common/clock.ts';
import type { NodeRecord } from './record.ts';
import type { SwimDeps } from './swim-deps.ts';

// Lifeguard's beta, and memberlist's K: a lone accuser waits six times as long as three do.
const MAX_FACTOR = 6;
const CONFIRMATIONS = 2;
/** Just before the end the suspect is asked directly, in case its refutation has missed this node. */
const REMINDERS = 4;

/** News takes longer to cross a larger cluster: a quarter more for each tenfold above 10 nodes. */
function shortestSuspicion(suspectTimeout: number, nodes: number): number {
  return suspectTimeout * Math.max(1, 1 + (Math.log10(nodes) - 1) / 4);
}

/** @internal Falls with the logarithm of the independent confirmations (Lifeguard, IV-B). */
export function suspicionTimeout(shortest: number, confirmations: number, expected: number): number {
  if (confirmations >= expected) return shortest;
  return shortest * (MAX_FACTOR - ((MAX_FACTOR - 1) * Math.log(confirmations + 1)) / Math.log(expected + 1));
}

/** @internal The time that one suspect has left to refute. */
export class Suspicion implements Timer {
  readonly #deps: SwimDeps;
  readonly #record: NodeRecord;
  readonly #onExpired: () => void;
  /** The ids of the first accuser, and of each that has confirmed the suspicion since. */
  readonly #accusers: Set<number>;
  readonly #start: number;
  /** The timeout once all expected confirmations have come. */
  readonly #shortest: number;
  /** How many confirmations that takes: fewer in a cluster too small to give them. */
  #expected: number;
  /** Each takes one `probeTimeout` out of the end of the suspicion. */
  #remindersLeft: number;
  #timer: Timer | undefined;

  constructor(deps: SwimDeps, record: NodeRecord, onExpired: () => void) {
    const { settings, table, timers } = deps;
    this.#deps = deps;
    this.#record = record;
    this.#onExpired = onExpired;
    this.#accusers = new Set([record.accuser]);
    this.#start = timers.now();
    this.#shortest = shortestSuspicion(settings.suspectTimeout, table.peerCount + 1);
    this.#expected = settings.lifeguard ? Math.min(CONFIRMATIONS, table.peerCount - 1) : 0;
    this.#remindersLeft = settings.lifeguard ? REMINDERS : 0;
    this.#arm();
  }

  /** Counts an accuser, unless it is known or there are enough already. Says whether it counted. */
  confirm(accuser: number): boolean {
    if (this.#accusers.size > this.#expected || this.#accusers.has(accuser)) return false;
    this.#accusers.add(accuser);
    this.#arm();
    return true;
  }

  /** Another node has declared the suspect faulty, which counts as all confirmations. */
  confirmFully(): void {
    if (this.#expected === 0) return;
    this.#expected = 0;
    this.#arm();
  }

  cancel(): void {
    this.#timer?.cancel();
  }

  #arm(atLeast = 0): void {
    const { timers, settings } = this.#deps;
    const timeout = suspicionTimeout(this.#shortest, this.#accusers.size - 1, this.#expected);
    const left = this.#start + timeout - this.#remindersLeft * settings.probeTimeout - timers.now();
    this.cancel();
    this.#timer = timers.afterPendingReads(Math.max(left, atLeast), () => this.#onTimeout());
  }

  #onTimeout(): void {
    const { probeTimeout } = this.#deps.settings;
    if (this.#isIsolated()) this.#arm(probeTimeout);
    else if (this.#remindersLeft === 0) this.#onExpired();
    else {
      this.#remindersLeft--;
      this.#deps.messenger.sendRecord(this.#record, this.#record);
      this.#arm(probeTimeout);
    }
  }

  /** A node that hears from nobody at all is likelier at fault than its suspect, so it waits the longest time. */
  #isIsolated(): boolean {
    const { timers, settings, table, messenger } = this.#deps;
    const now = timers.now();
    if (!settings.lifeguard || table.peerCount < 2 || now - this.#start >= MAX_FACTOR * this.#shortest) return false;
    return now - messenger.heardAt > 2 * settings.probeInterval;
  }
}
