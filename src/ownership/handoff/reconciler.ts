import { RangeSet } from '../../ring/ranges.ts';
import type { Ring } from '../../ring/ring.ts';
import type { GateCommand } from '../gate/commands.ts';
import { AskRound, type AskRoundDeps } from './ask-round.ts';
import type { AttachedGates } from './attached-gates.ts';
import { allPositionsOf, type ChangeReason, type Positions, positionsOf } from './controller.ts';
import type { HandoffAsk } from './messages.ts';
import { type RangeBatch, RangeBatches, type RangeBatchesDeps } from './range-batches.ts';

interface OwnershipReconcilerDeps extends AskRoundDeps, RangeBatchesDeps {
  /** This member's. */
  readonly name: string;
  readonly gates: AttachedGates;
  nextEpoch(): number | undefined;
  /** False while members that it knows nothing of may have yet to announce that keys linger at them. */
  isEstablished(): boolean;
}

/** What a member holds of one ring now. Rendezvous without shards has no ranges, so there all three lists are empty. */
export interface Holding {
  readonly ring: string;
  /** Nothing is being gained or given up. */
  readonly settled: boolean;
  readonly held: Positions;
  /** Owned, but their requests still wait. */
  readonly acquiring: Positions;
  readonly releasing: Positions;
}

/** Ends the `space` of a ring that has no ranges. Peers compare it in asks, so it is part of the wire format. */
const RANGELESS = '/scattered';

/**
 * Brings what a member holds into line with what it owns, and tells the gates. A range that it comes to own goes
 * through an AskRound and the acquire hook, and is then granted. One that it loses drains, and is then released.
 *
 * It starts over, and acquires everything afresh, when old and new positions cannot be compared: when the space
 * changes, and at every change of a ring without ranges. On such a ring it claims every position, meaning "those that
 * are mine on this very ring". Meanwhile the gates' earlier grants go on admitting the keys that stayed.
 */
export class OwnershipReconciler {
  /** What positions mean: the hash and the number of shards. Nodes can compare ranges only if they agree on it. */
  space = '';
  readonly #deps: OwnershipReconcilerDeps;
  readonly #batches: RangeBatches;
  #ring: Ring | undefined;
  #generation = -1;
  /** What the ring gives this member. */
  #share = RangeSet.EMPTY;
  /** The part of the share that lingers here. */
  #lingering = RangeSet.EMPTY;
  /** The share less what is yielded; nothing while the member may not serve. It is held only once acquired. */
  #owned = RangeSet.EMPTY;
  /** The owned ranges that are still being asked about. Each `claim` that adds ranges starts a round. */
  #rounds: AskRound[] = [];
  /** Why ranges were last lost, for those that were in their acquire hook at the time. */
  #lossReason: ChangeReason = 'change';
  /** False until the first round, whose reason is `start`. */
  #hasOwned = false;
  /** When the move in progress began. */
  #startedAt: number | undefined;
  /** Since starting over, the gates admit keys by grants of earlier generations, which no batch describes. */
  #usesOldGrants = false;
  /** Keys admitted by such grants may have moved, so until the gates report, any position may be busy. */
  #busyUnknown = false;
  /** Grants are by generation, and the gates have not been told yet what is held at this one. */
  #mustResendGrants = false;

  constructor(deps: OwnershipReconcilerDeps) {
    this.#deps = deps;
    this.#batches = new RangeBatches(deps);
  }

  /** It owns nothing, holds nothing, and has nothing open. */
  get isIdle(): boolean {
    return this.#owned.isEmpty && this.#batches.isEmpty && !this.#busyUnknown && this.#deps.gates.busy.isEmpty;
  }

  get #isRangeless(): boolean {
    return this.space.endsWith(RANGELESS);
  }

  /** Takes the member's new share, and asks the gates what is still open. `claim` must follow. */
  setRing(ring: Ring, generation: number): void {
    const { gates, name } = this.#deps;
    const ranges = ring.rangesOf(name);
    const space = ranges ? ring.space : ring.space + RANGELESS;
    const startOver = space !== this.space || (!ranges && ring.checksum !== this.#ring?.checksum);
    const bothRangeless = !ranges && this.#isRangeless;
    const wasIdle = this.isIdle;
    this.#ring = ring;
    this.#generation = generation;
    const lingering = ring.lingering.at(name).ranges;
    // Without ranges no batch shows that a position has ceased to linger, and it may still have requests open.
    if (!ranges && !lingering.equals(this.#lingering)) this.#busyUnknown = true;
    this.#lingering = lingering;
    const isOffRing = !lingering.isEmpty && ring.member(name) === undefined;
    this.#share =
      ranges ?? (isOffRing ? lingering : allPositionsOf(ring).subtract(ring.lingering.ranges).union(lingering));
    this.space = space;
    if (startOver && !wasIdle) {
      this.#busyUnknown = true;
      this.#usesOldGrants = true;
      // The service must let go of the old positions before it is given new ones, so with hooks every key waits.
      if (this.#batches.hasHooks && !bothRangeless) this.dropAll('change');
      else this.#disownAll('change');
    }
    this.#busyUnknown ||= this.#usesOldGrants;
    this.#mustResendGrants = true;
    gates.sync(generation);
  }

  /** From now on the member owns its share of the ring less `yielded`, or nothing. */
  claim(owning: boolean, yielded: RangeSet, reason: ChangeReason): void {
    if (this.#ring === undefined) return;
    const { gates, clock } = this.#deps;
    const owned = owning ? this.#share.subtract(yielded) : RangeSet.EMPTY;
    const lost = this.#owned.subtract(owned);
    if (!owned.equals(this.#owned)) this.#startedAt ??= clock.now();
    this.#owned = owned;
    if (!lost.isEmpty) this.#lossReason = reason;

    // The gates see for themselves what the ring took away. What is lost though still in the share must be revoked.
    const withheld = this.#share.subtract(owned);
    if (!withheld.intersect(lost).isEmpty || (this.#usesOldGrants && !withheld.isEmpty)) this.#revoke(withheld);
    this.#batches.keepOnly(owned, reason);
    for (const round of this.#rounds) round.narrow(owned);
    this.#rounds = this.#rounds.filter((round) => !round.ranges.isEmpty);

    if (this.#mustResendGrants) {
      this.#mustResendGrants = false;
      for (const command of this.grantCommands()) gates.send(command);
      if (!this.#usesOldGrants) gates.send({ type: 'settle', generation: this.#generation });
      this.updatePeers();
    }

    const kept = this.#batches.inState('held', 'acquiring').filter((batch) => !batch.revokeReason);
    let wanted = owned;
    for (const { ranges } of [...kept, ...this.#rounds]) wanted = wanted.subtract(ranges);
    if (wanted.isEmpty) return;
    this.#startedAt ??= clock.now();
    this.#rounds.push(new AskRound(this.#deps, wanted, this.#hasOwned ? 'change' : 'start'));
    this.#hasOwned = true;
  }

  /** Asks those that the directory has come to know as well. */
  updatePeers(): void {
    for (const round of this.#rounds) round.updatePeers();
  }

  /** Gives up everything. What `claim` then finds to be owned is acquired afresh. */
  dropAll(reason: ChangeReason): void {
    this.#disownAll(reason);
    if (this.#ring) this.#revoke(undefined);
  }

  /** Takes every step that has become possible: releases what has drained, acquires what is free, and grants it. */
  advance(): void {
    const { gates, clock, ring, announce } = this.#deps;
    if (gates.synced) {
      this.#busyUnknown = false;
      this.#batches.release(gates.busy, this.space);
    }
    this.#grantAcquired();
    for (const round of this.#rounds) this.#acquireFree(round);
    this.#rounds = this.#rounds.filter((round) => !round.ranges.isEmpty);

    if (this.#usesOldGrants && this.#rounds.length === 0 && this.#batches.inState('acquiring').length === 0) {
      this.#usesOldGrants = false;
      gates.send({ type: 'settle', generation: this.#generation });
    }
    if (this.#startedAt !== undefined && this.#isSettled()) {
      announce('handoff', { ring, duration: clock.now() - this.#startedAt });
      this.#startedAt = undefined;
    }
  }

  /** Grants for all that is held, for a new gate or a new generation. */
  grantCommands(): GateCommand[] {
    return this.#batches.inState('held').map((batch) => this.#grantCommand(batch));
  }

  /** The part of `ranges` that the asker may not take: what this member owns, holds or has requests open on. */
  blocked(ask: HandoffAsk, ranges: RangeSet): RangeSet {
    if (this.isIdle) return RangeSet.EMPTY;
    // Where positions cannot be compared, or the gates have yet to report, calling everything blocked is safe.
    if (ask.space !== this.space || this.#busyUnknown || this.#batches.hasOtherSpace(this.space)) return ranges;
    const { busy } = this.#deps.gates;
    if (!this.#isRangeless) return ranges.intersect(this.#owned.union(this.#batches.ranges()).union(busy));
    // On one and the same ring, two names never own the same key, unless it lingers.
    const sameRing = ask.known[0] === this.#ring?.checksum && ask.name !== this.#deps.name;
    if (!sameRing && !this.#owned.subtract(this.#lingering).isEmpty) return ranges;
    return ranges.intersect(busy.union(this.#lingering));
  }

  /** Whether the position is this member's, and granted. */
  serves(position: number): boolean {
    const isHeld = this.#batches.inState('held').some(({ ranges }) => ranges.has(position));
    return isHeld && this.#ring?.ownerAt(position)?.name === this.#deps.name;
  }

  /** What this member would have to give up for the asker. Without ranges it cannot tell, and keeps its keys. */
  disputed(ask: HandoffAsk, ranges: RangeSet): RangeSet {
    if (ask.space !== this.space) return this.#owned;
    return this.#isRangeless ? RangeSet.EMPTY : this.#owned.intersect(ranges);
  }

  /** Cuts the stale permits in the asker's ranges, or all of them if the positions cannot be compared. */
  cut(ask: HandoffAsk, ranges: RangeSet): void {
    const comparable = ask.space === this.space && !this.#batches.hasOtherSpace(this.space);
    this.#deps.gates.send({ type: 'cut', generation: this.#generation, ...(comparable && { ranges: ranges.pairs }) });
  }

  describe(): Holding {
    const sharded = this.#ring?.spec.shards !== undefined;
    const show = (ranges: RangeSet): Positions => positionsOf(this.#isRangeless ? RangeSet.EMPTY : ranges, sharded);
    const held = this.#batches.ranges('held');
    const leaving = this.#batches.inState('draining', 'releasing').filter(({ space }) => space === this.space);
    return {
      ring: this.#deps.ring,
      settled: this.#isSettled(),
      held: show(held),
      acquiring: show(this.#owned.subtract(held)),
      releasing: show(RangeSet.of(leaving.flatMap(({ ranges }) => ranges.pairs))),
    };
  }

  close(): void {
    for (const round of this.#rounds) round.narrow(RangeSet.EMPTY);
    this.#batches.close();
  }

  #isSettled(): boolean {
    const moving = this.#batches.inState('acquiring', 'draining', 'releasing');
    return this.#rounds.length === 0 && moving.length === 0 && !this.#busyUnknown && this.#deps.gates.busy.isEmpty;
  }

  #disownAll(reason: ChangeReason): void {
    for (const round of this.#rounds.splice(0)) round.narrow(RangeSet.EMPTY);
    this.#batches.dropAll(reason);
    this.#owned = RangeSet.EMPTY;
  }

  #revoke(ranges: RangeSet | undefined): void {
    const { gates } = this.#deps;
    this.#busyUnknown ||= this.#usesOldGrants || this.#isRangeless;
    gates.send({ type: 'revoke', generation: this.#generation, ...(ranges && { ranges: ranges.pairs }) });
    gates.sync(this.#generation);
  }

  /** Acquires what all peers have called free, but only once this member's own earlier release of it is over. */
  #acquireFree(round: AskRound): void {
    if (!this.#deps.isEstablished() || !this.#batches.canAcquire || this.#batches.hasOtherSpace(this.space)) return;
    const free = round.free;
    const ranges = free.isEmpty ? free : free.subtract(this.#batches.ranges('acquiring', 'draining', 'releasing'));
    if (ranges.isEmpty) return;
    round.narrow(round.ranges.subtract(ranges));
    const unit = this.#isRangeless ? 'none' : this.#ring?.spec.shards === undefined ? 'ranges' : 'shards';
    this.#batches.acquire({ ranges, space: this.space, unit, epoch: this.#deps.nextEpoch(), reason: round.reason });
    this.#grantAcquired();
  }

  #grantAcquired(): void {
    const batches = this.#batches.takeAcquired(this.#owned, this.#lossReason);
    for (const batch of batches) this.#deps.gates.send(this.#grantCommand(batch));
    if (this.#deps.gates.synced) this.#batches.release(this.#deps.gates.busy, this.space);
  }

  #grantCommand({ ranges, epoch }: RangeBatch): GateCommand {
    return { type: 'grant', generation: this.#generation, ranges: ranges.pairs, ...(epoch !== undefined && { epoch }) };
  }
}
