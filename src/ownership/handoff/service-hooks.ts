import type { Clock, Timer } from '../../common/clock.ts';
import { isSameService, type Member } from '../../ring/member.ts';
import { movedRanges } from '../../ring/moved-ranges.ts';
import { RangeSet } from '../../ring/ranges.ts';
import type { Ring } from '../../ring/ring.ts';
import {
  allPositionsOf,
  type ChangeReason,
  type HandoffEvents,
  type HandoffViewRecord,
  isGone,
  type OwnershipChange,
  positionsOf,
} from './controller.ts';
import { type HookName, idlePart, MAX_HOOK_CALLS, runHook } from './hooks.ts';

/** Calls a hook on one of a gateway's services. It does nothing for a hook that is not set. */
export type ServiceHook = (
  name: HookName,
  member: Member,
  change: OwnershipChange,
  signal: AbortSignal,
) => Promise<void>;

/** The epochs under which services hold ranges, on a coordinated gateway. */
export interface HookEpochs {
  /** Splits ranges that are to be released by the epoch under which they are held. */
  released(ranges: RangeSet): Iterable<readonly [number, RangeSet]>;
  readonly acquired: number;
}

interface ServiceHooksDeps {
  /** The ring's name. */
  readonly ring: string;
  readonly clock: Clock;
  readonly call: ServiceHook;
  readonly epochs?: HookEpochs;
  timeout(): number;
  failed(failure: HandoffEvents['hookFailed']): void;
  /** A hook has ended, so `advance` has more to do. */
  changed(): void;
}

/** Positions that a service has, or is being given, and that are not known to stay there. */
interface ServiceBatch {
  readonly member: Member;
  state: 'acquiring' | 'held' | 'releasing';
  ranges: RangeSet;
  /** Of the ring on which it got them, which gives `ranges` their meaning. */
  readonly space: string;
  readonly sharded: boolean;
  readonly epoch: number | undefined;
}

/** At a time, over all services of one ring. */
const MAX_CALLS_IN_ALL = 64;

/**
 * Runs the hooks of a gateway's services for one ring: `release` where a position was, once nothing is open on it, and
 * then `acquire` where it is to be. Changes may overlap.
 */
export class ServiceHooks {
  /** The positions that their owner on the present ring has yet to acquire. */
  missing = RangeSet.EMPTY;
  readonly #deps: ServiceHooksDeps;
  /** With the function that abandons each. */
  readonly #running = new Map<ServiceBatch, () => void>();
  #batches: ServiceBatch[] = [];
  #ring: Ring | undefined;
  #records = new Map<string, HandoffViewRecord>();
  /** Until the first ring with members has been acquired. */
  #starting: boolean;
  #changedTimer: Timer | undefined;

  /** `held` is the ring by which the services hold their positions now. */
  constructor(deps: ServiceHooksDeps, held: Ring | undefined) {
    this.#deps = deps;
    this.#ring = held?.hasRanges ? held : undefined;
    this.#starting = (this.#ring?.members.length ?? 0) === 0;
  }

  get running(): { readonly name: string; readonly hook: HookName }[] {
    return [...this.#running.keys()].map(({ member, state }) => ({ name: member.name, hook: hookFor(state) }));
  }

  /** The ring must have ranges. */
  setRing(ring: Ring, records: readonly HandoffViewRecord[]): void {
    const before = this.#ring;
    const moved = before && movedRanges(before, ring);
    this.#ring = ring;
    this.#records = new Map(records.map((record) => [record.name, record]));
    const lost = before?.byOwner((moved ?? allPositionsOf(before)).subtract(this.missing)) ?? [];
    for (const [member, whole] of lost) {
      for (const [epoch, ranges] of this.#deps.epochs?.released(whole) ?? [[undefined, whole] as const]) {
        this.#batches.push({ member, state: 'held', ranges, epoch, ...meaningOf(before as Ring) });
      }
    }
    this.missing = moved ? this.missing.union(moved) : allPositionsOf(ring);
  }

  /** Leaves out all but these positions, as another gateway has finished with the rest. Call it before `advance`. */
  keepOnly(unfinished: RangeSet): void {
    const ring = this.#ring;
    if (ring === undefined || this.missing.subtract(unfinished).isEmpty) return;
    this.missing = this.missing.intersect(unfinished);
    // Nothing is acquired before all positions of an earlier space are released.
    for (const batch of this.#batches) {
      batch.ranges = batch.space === ring.space ? batch.ranges.intersect(unfinished) : RangeSet.EMPTY;
    }
  }

  /** Starts every hook that can run. `busy` is the positions with a request still open at a previous owner. */
  advance(busy: RangeSet): void {
    const ring = this.#ring;
    if (ring === undefined) return;
    this.#keepOwned(ring);
    for (const batch of [...this.#batches]) if (batch.state === 'held') this.#release(batch, ring, busy);
    this.#batches = this.#batches.filter(({ ranges }) => !ranges.isEmpty);
    if (this.#batches.some(({ space }) => space !== ring.space) || this.#running.size >= MAX_CALLS_IN_ALL) return;

    const taken = RangeSet.of(this.#batches.flatMap(({ ranges }) => ranges.pairs));
    for (const [member, ranges] of ring.byOwner(this.missing.subtract(taken))) {
      if (!this.#hasRoom(member, 'acquiring')) continue;
      const epoch = this.#deps.epochs?.acquired;
      const batch: ServiceBatch = { member, state: 'acquiring', ranges, epoch, ...meaningOf(ring) };
      this.#run(batch, this.#starting ? 'start' : 'change', () => {
        batch.state = 'held';
      });
    }
    if (this.#batches.length > 0) return;
    // Nothing is left to release, and only a ring without members has nobody to acquire the rest.
    this.missing = RangeSet.EMPTY;
    this.#starting &&= ring.members.length === 0;
  }

  close(): void {
    for (const abandon of this.#running.values()) abandon();
    this.#running.clear();
    this.#changedTimer?.cancel();
  }

  /** What a service holds and the ring gives it is where it belongs. */
  #keepOwned(ring: Ring): void {
    const arrived = this.#batches.flatMap((batch) => {
      if (batch.state !== 'held' || batch.space !== ring.space) return [];
      const own = [...ring.byOwner(batch.ranges)].find(([owner]) => isSameService(owner, batch.member))?.[1];
      if (own) batch.ranges = batch.ranges.subtract(own);
      return own?.pairs ?? [];
    });
    if (arrived.length > 0) this.missing = this.missing.subtract(RangeSet.of(arrived));
  }

  #release(batch: ServiceBatch, ring: Ring, busy: RangeSet): void {
    const { member } = batch;
    // Positions of an earlier space cannot be compared with `busy`, so they wait until nothing is busy.
    const comparable = batch.space === ring.space || busy.isEmpty;
    const idle = comparable ? idlePart(batch.ranges, busy, batch.sharded) : RangeSet.EMPTY;
    if (idle.isEmpty || !this.#hasRoom(member, 'releasing')) return;
    batch.ranges = batch.ranges.subtract(idle);
    const listed = this.#records.get(member.name);
    const record = listed?.address === member.address ? listed : undefined;
    if (record && isGone(record)) return;
    const leaving: ServiceBatch = { ...batch, state: 'releasing', ranges: idle };
    this.#run(leaving, record?.status === 'leave' ? 'drain' : 'change', () => {
      leaving.ranges = RangeSet.EMPTY;
    });
  }

  #hasRoom(member: Member, state: ServiceBatch['state']): boolean {
    if (this.#running.size >= MAX_CALLS_IN_ALL) return false;
    const alike = [...this.#running.keys()].filter(
      (other) => other.state === state && isSameService(other.member, member),
    );
    return alike.length < MAX_HOOK_CALLS;
  }

  #run(batch: ServiceBatch, reason: ChangeReason, then: () => void): void {
    const { ring, clock, call, timeout, failed, changed } = this.#deps;
    const { member, epoch } = batch;
    const name = hookFor(batch.state);
    this.#batches.push(batch);
    const abandon = runHook(clock, {
      hook: (change, signal) => call(name, member, change, signal),
      change: { ring, ...positionsOf(batch.ranges, batch.sharded), reason, ...(epoch !== undefined && { epoch }) },
      timeout: timeout(),
      failed: (error, final) => failed({ ring, hook: name, error, final, member: member.name }),
      done: () => {
        this.#running.delete(batch);
        then();
        // Hooks that end together make one step, and so fewer calls of the next hook.
        this.#changedTimer ??= clock.after(0, () => {
          this.#changedTimer = undefined;
          changed();
        });
      },
    });
    this.#running.set(batch, abandon);
  }
}

function hookFor(state: ServiceBatch['state']): HookName {
  return state === 'acquiring' ? 'acquire' : 'release';
}

function meaningOf({ space, spec }: Ring): Pick<ServiceBatch, 'space' | 'sharded'> {
  return { space, sharded: spec.shards !== undefined };
}
