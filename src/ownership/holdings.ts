import type { Clock } from '../clock.ts';
import { RangeSet } from '../ring/ranges.ts';
import { callHook, type Hooks } from './hooks.ts';
import { type ChangeReason, type HandoffEvents, type OwnershipChange, positionsOf } from './keeper.ts';

/** Positions that are in one state together. */
export interface Lot {
  state: 'acquiring' | 'held' | 'draining' | 'releasing';
  ranges: RangeSet;
  readonly space: string;
  /** With `none`, on a ring without ranges, there is nothing to tell hooks and listeners. */
  readonly unit: 'shards' | 'ranges' | 'none';
  readonly epoch: number | undefined;
  reason: ChangeReason;
  /** Set if it was taken away while its acquire hook ran. */
  doom?: ChangeReason;
}

export interface HoldingsHost {
  readonly ring: string;
  readonly clock: Clock;
  hooks(): Hooks;
  timeout(): number;
  announce<Name extends keyof HandoffEvents>(event: Name, payload: HandoffEvents[Name]): void;
  /** A hook has ended. */
  changed(): void;
}

/** Of each kind. What becomes ready meanwhile goes into the next call, which is what makes batches. */
const MAX_HOOK_CALLS = 4;

/** What a member has taken and not yet given up, from the acquire hook to the release hook. */
export class Holdings {
  readonly #host: HoldingsHost;
  readonly #calls = new Map<Lot, () => void>();
  #lots: Lot[] = [];
  /** Acquired, and not yet passed on by `takeAcquired`. */
  #acquired: Lot[] = [];

  constructor(host: HoldingsHost) {
    this.#host = host;
  }

  get isEmpty(): boolean {
    return this.#lots.length === 0;
  }

  get hasHooks(): boolean {
    const { acquire, release } = this.#host.hooks();
    return acquire !== undefined || release !== undefined;
  }

  get canAcquire(): boolean {
    return this.in('acquiring').length < MAX_HOOK_CALLS;
  }

  in(...states: Lot['state'][]): Lot[] {
    return this.#lots.filter((lot) => states.includes(lot.state));
  }

  /** In those states, or in any. */
  ranges(...states: Lot['state'][]): RangeSet {
    const lots = states.length === 0 ? this.#lots : this.in(...states);
    return lots.reduce((all, lot) => all.union(lot.ranges), RangeSet.EMPTY);
  }

  /** Whether positions of an earlier space are still to be released. Nobody can say which keys those cover now. */
  hasOutside(space: string): boolean {
    return this.#lots.some((lot) => lot.space !== space);
  }

  acquire(taken: Omit<Lot, 'state'>): void {
    const lot: Lot = { ...taken, state: 'acquiring' };
    this.#lots.push(lot);
    this.#call('acquire', lot, () => this.#acquired.push(lot));
  }

  /** Turns what has been acquired to `held`, and returns the parts of it that are still owned. */
  takeAcquired(owned: RangeSet, reason: ChangeReason): Lot[] {
    return this.#acquired.splice(0).flatMap((lot) => {
      this.#remove(lot);
      this.#announce('gained', lot);
      const ranges = lot.doom ? RangeSet.EMPTY : lot.ranges.intersect(owned);
      this.#add({ ...lot, state: 'held', ranges });
      this.#add({ ...lot, state: 'draining', ranges: lot.ranges.subtract(ranges), reason: lot.doom ?? reason });
      return ranges.isEmpty ? [] : [{ ...lot, ranges }];
    });
  }

  /** Starts to give up whatever is held beyond `owned`. */
  keepOnly(owned: RangeSet, reason: ChangeReason): void {
    for (const lot of this.in('held')) {
      const lost = lot.ranges.subtract(owned);
      this.#shrink(lot, lost);
      this.#add({ ...lot, state: 'draining', ranges: lost, reason });
    }
  }

  /** Starts to give up everything, even what is owned again by the time its acquire hook ends. */
  dropAll(reason: ChangeReason): void {
    this.keepOnly(RangeSet.EMPTY, reason);
    for (const lot of this.in('acquiring')) lot.doom = reason;
    if (reason === 'expired') for (const lot of this.in('draining')) lot.reason = reason;
  }

  /** Releases what has nothing open on it. `busy` is in `space`. */
  release(busy: RangeSet, space: string): void {
    for (const lot of this.in('draining')) {
      if (this.in('releasing').length >= MAX_HOOK_CALLS) return;
      const idle = this.#idlePart(lot, busy, space);
      if (idle.isEmpty) continue;
      this.#shrink(lot, idle);
      const leaving: Lot = { ...lot, state: 'releasing', ranges: idle };
      this.#lots.push(leaving);
      this.#call('release', leaving, () => {
        this.#remove(leaving);
        this.#announce('lost', leaving);
      });
    }
  }

  close(): void {
    for (const abandon of this.#calls.values()) abandon();
  }

  #idlePart(lot: Lot, busy: RangeSet, space: string): RangeSet {
    if (lot.space !== space) return busy.isEmpty || !this.hasHooks ? lot.ranges : RangeSet.EMPTY;
    if (lot.unit !== 'ranges' || !this.hasHooks) return lot.ranges.subtract(busy);
    // A hook is given whole ranges, not ranges with holes the size of one key.
    return RangeSet.of(lot.ranges.pairs.filter((pair) => RangeSet.of([pair]).intersect(busy).isEmpty));
  }

  #call(name: keyof Hooks, lot: Lot, then: () => void): void {
    const host = this.#host;
    const hook = host.hooks()[name];
    if (hook === undefined || lot.unit === 'none') {
      then();
      return;
    }
    const abandon = callHook(host.clock, {
      hook,
      change: this.#describe(lot),
      timeout: host.timeout(),
      failed: (error, final) => {
        host.announce('hookFailed', { ring: host.ring, hook: name, error, final });
        host.changed();
      },
      done: () => {
        this.#calls.delete(lot);
        then();
        host.changed();
      },
    });
    this.#calls.set(lot, abandon);
  }

  #announce(event: 'gained' | 'lost', lot: Lot): void {
    if (lot.unit !== 'none') this.#host.announce(event, this.#describe(lot));
  }

  #describe({ ranges, unit, reason, epoch }: Lot): OwnershipChange {
    const positions = positionsOf(ranges, unit === 'shards');
    return { ring: this.#host.ring, ...positions, reason, ...(epoch !== undefined && { epoch }) };
  }

  #add(lot: Lot): void {
    if (lot.ranges.isEmpty) return;
    const twin = this.in(lot.state).find(
      ({ space, epoch, reason }) => space === lot.space && epoch === lot.epoch && reason === lot.reason,
    );
    if (twin) twin.ranges = twin.ranges.union(lot.ranges);
    else this.#lots.push(lot);
  }

  #shrink(lot: Lot, by: RangeSet): void {
    lot.ranges = lot.ranges.subtract(by);
    if (lot.ranges.isEmpty) this.#remove(lot);
  }

  #remove(lot: Lot): void {
    this.#lots = this.#lots.filter((other) => other !== lot);
  }
}
