import { RangeSet } from '../../ring/ranges.ts';
import { type ChangeReason, type MemberDeps, type OwnershipChange, positionsOf } from './controller.ts';
import { type HookName, type Hooks, idlePart, MAX_HOOK_CALLS, runHook } from './hooks.ts';

/** Positions that are in one state together. */
export interface RangeBatch {
  /** In this order: the acquire hook runs, it is granted, its last requests end, the release hook runs. */
  state: 'acquiring' | 'held' | 'draining' | 'releasing';
  ranges: RangeSet;
  /** The reconciler's `space` when it was acquired, which gives `ranges` their meaning. */
  readonly space: string;
  /** How hooks and events name it. With `none`, on a ring without ranges, they are not told at all. */
  readonly unit: 'shards' | 'ranges' | 'none';
  readonly epoch: number | undefined;
  /** Why it is gained or, from `draining` on, why it is lost. */
  reason: ChangeReason;
  /** Set if it was taken away while its acquire hook ran. It then goes to `draining` without being granted. */
  revokeReason?: ChangeReason;
}

/** The hooks are read at each call, as a reload may change them. */
export interface RangeBatchesDeps extends MemberDeps {
  hooks(): Hooks;
}

/** What a member has taken and not yet given up, from the acquire hook to the release hook. */
export class RangeBatches {
  readonly #deps: RangeBatchesDeps;
  /** With the function that abandons each. */
  readonly #runningHooks = new Map<RangeBatch, () => void>();
  #batches: RangeBatch[] = [];
  /** Their acquire hook has ended, and `takeAcquired` has not seen them yet. */
  readonly #acquired: RangeBatch[] = [];

  constructor(deps: RangeBatchesDeps) {
    this.#deps = deps;
  }

  get isEmpty(): boolean {
    return this.#batches.length === 0;
  }

  get hasHooks(): boolean {
    const { acquire, release } = this.#deps.hooks();
    return acquire !== undefined || release !== undefined;
  }

  get canAcquire(): boolean {
    return this.inState('acquiring').length < MAX_HOOK_CALLS;
  }

  inState(...states: RangeBatch['state'][]): RangeBatch[] {
    return this.#batches.filter((batch) => states.includes(batch.state));
  }

  /** In those states, or in any. */
  ranges(...states: RangeBatch['state'][]): RangeSet {
    const batches = states.length === 0 ? this.#batches : this.inState(...states);
    return batches.reduce((all, batch) => all.union(batch.ranges), RangeSet.EMPTY);
  }

  /** Whether positions of an earlier space are still to be released. Nobody can say which keys those cover now. */
  hasOtherSpace(space: string): boolean {
    return this.#batches.some((batch) => batch.space !== space);
  }

  acquire(taken: Omit<RangeBatch, 'state'>): void {
    const batch: RangeBatch = { ...taken, state: 'acquiring' };
    this.#batches.push(batch);
    this.#runHook('acquire', batch, () => this.#acquired.push(batch));
  }

  /** Ownership may change while an acquire hook runs. Returns the part that is still owned; the rest drains. */
  takeAcquired(owned: RangeSet, reason: ChangeReason): RangeBatch[] {
    return this.#acquired.splice(0).flatMap((batch) => {
      this.#remove(batch);
      this.#announce('gained', batch);
      const ranges = batch.revokeReason ? RangeSet.EMPTY : batch.ranges.intersect(owned);
      this.#add({ ...batch, state: 'held', ranges });
      const lost = batch.ranges.subtract(ranges);
      this.#add({ ...batch, state: 'draining', ranges: lost, reason: batch.revokeReason ?? reason });
      return ranges.isEmpty ? [] : [{ ...batch, ranges }];
    });
  }

  /** Starts to give up whatever is held beyond `owned`. */
  keepOnly(owned: RangeSet, reason: ChangeReason): void {
    for (const batch of this.inState('held')) {
      const lost = batch.ranges.subtract(owned);
      this.#shrink(batch, lost);
      this.#add({ ...batch, state: 'draining', ranges: lost, reason });
    }
  }

  /** Starts to give up everything, even what is owned again by the time its acquire hook ends. */
  dropAll(reason: ChangeReason): void {
    this.keepOnly(RangeSet.EMPTY, reason);
    for (const batch of this.inState('acquiring')) batch.revokeReason = reason;
    if (reason === 'expired') for (const batch of this.inState('draining')) batch.reason = reason;
  }

  /** Runs the release hook for whatever is draining and has nothing open. `busy` is positions in `space`. */
  release(busy: RangeSet, space: string): void {
    for (const batch of this.inState('draining')) {
      if (this.inState('releasing').length >= MAX_HOOK_CALLS) return;
      const idle = this.#idlePart(batch, busy, space);
      if (idle.isEmpty) continue;
      this.#shrink(batch, idle);
      const leaving: RangeBatch = { ...batch, state: 'releasing', ranges: idle };
      this.#batches.push(leaving);
      this.#runHook('release', leaving, () => {
        this.#remove(leaving);
        this.#announce('lost', leaving);
      });
    }
  }

  close(): void {
    for (const abandon of this.#runningHooks.values()) abandon();
  }

  /** A batch of an earlier space cannot be compared with `busy`, so its hook waits until nothing is busy. */
  #idlePart(batch: RangeBatch, busy: RangeSet, space: string): RangeSet {
    if (batch.space !== space) return busy.isEmpty || !this.hasHooks ? batch.ranges : RangeSet.EMPTY;
    return batch.unit === 'ranges' && this.hasHooks ? idlePart(batch.ranges, busy, false) : batch.ranges.subtract(busy);
  }

  #runHook(name: HookName, batch: RangeBatch, then: () => void): void {
    const deps = this.#deps;
    const hook = deps.hooks()[name];
    if (hook === undefined || batch.unit === 'none') {
      then();
      return;
    }
    const abandon = runHook(deps.clock, {
      hook,
      change: this.#describe(batch),
      timeout: deps.options().timeout,
      failed: (error, final) => {
        deps.announce('hookFailed', { ring: deps.ring, hook: name, error, final });
        deps.changed();
      },
      done: () => {
        this.#runningHooks.delete(batch);
        then();
        deps.changed();
      },
    });
    this.#runningHooks.set(batch, abandon);
  }

  #announce(event: 'gained' | 'lost', batch: RangeBatch): void {
    if (batch.unit !== 'none') this.#deps.announce(event, this.#describe(batch));
  }

  #describe({ ranges, unit, reason, epoch }: RangeBatch): OwnershipChange {
    const positions = positionsOf(ranges, unit === 'shards');
    return { ring: this.#deps.ring, ...positions, reason, ...(epoch !== undefined && { epoch }) };
  }

  /** Merges it into a batch that differs only in its ranges, if there is one. */
  #add(batch: RangeBatch): void {
    if (batch.ranges.isEmpty) return;
    const alike = this.inState(batch.state).find(
      ({ space, epoch, reason }) => space === batch.space && epoch === batch.epoch && reason === batch.reason,
    );
    if (alike) alike.ranges = alike.ranges.union(batch.ranges);
    else this.#batches.push(batch);
  }

  #shrink(batch: RangeBatch, by: RangeSet): void {
    batch.ranges = batch.ranges.subtract(by);
    if (batch.ranges.isEmpty) this.#remove(batch);
  }

  #remove(batch: RangeBatch): void {
    this.#batches = this.#batches.filter((other) => other !== batch);
  }
}
