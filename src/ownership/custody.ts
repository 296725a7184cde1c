import type { Clock } from '../clock.ts';
import { RangeSet } from '../ring/ranges.ts';
import type { Ring } from '../ring/ring.ts';
import type { Asker } from './asker.ts';
import type { Directory } from './directory.ts';
import type { GateLinks } from './gate-links.ts';
import type { GateCommand, HandoffOptions } from './gate-protocol.ts';
import { Holdings, type Lot } from './holdings.ts';
import type { Hooks } from './hooks.ts';
import { type ChangeReason, type HandoffEvents, type Positions, positionsOf, wholeOf } from './keeper.ts';
import type { Ask } from './messages.ts';
import { Round, type RoundHost } from './round.ts';

export interface CustodyHost {
  readonly ring: string;
  readonly name: string;
  readonly fenced: boolean;
  readonly clock: Clock;
  readonly asker: Asker;
  readonly directory: Directory;
  readonly gates: GateLinks;
  options(): HandoffOptions;
  hooks(): Hooks;
  nextEpoch(): number | undefined;
  announce<Name extends keyof HandoffEvents>(event: Name, payload: HandoffEvents[Name]): void;
  changed(): void;
}

/** Rendezvous without shards has no ranges, so there all three lists are empty. */
export interface Holding {
  readonly ring: string;
  /** Nothing is being gained or given up. */
  readonly settled: boolean;
  readonly held: Positions;
  /** Owned, but their requests still wait. */
  readonly acquiring: Positions;
  readonly releasing: Positions;
}

/** Marks the positions of a ring that has no ranges. */
const SCATTERED = '/scattered';

/**
 * Brings what a member holds into line with what it owns, and tells the gates.
 *
 * On a ring without ranges the member claims every position, meaning "those of them that are mine on this very
 * ring", and starts over at each change. The gates' earlier generations keep the keys that stayed flowing meanwhile,
 * as they do through a change of space.
 */
export class Custody {
  /** What positions mean. Nodes can compare ranges only if they agree on it. */
  space = '';
  readonly #host: CustodyHost;
  readonly #holdings: Holdings;
  readonly #roundHost: RoundHost;
  #ring: Ring | undefined;
  #generation = -1;
  /** By the ring alone. */
  #share = RangeSet.EMPTY;
  #owned = RangeSet.EMPTY;
  #rounds: Round[] = [];
  #lossReason: ChangeReason = 'change';
  #hasOwned = false;
  #startedAt: number | undefined;
  /** The gates admit keys on the strength of earlier generations, which no lot describes. */
  #inheriting = false;
  /** Such keys may have moved, and until the gates report, any position may be busy. */
  #blind = false;
  /** The gates have not been told yet what is held at this generation. */
  #resend = false;

  constructor(host: CustodyHost) {
    const { ring, clock, announce, changed } = host;
    this.#host = host;
    this.#holdings = new Holdings({
      ring,
      clock,
      changed,
      timeout: () => host.options().timeout,
      hooks: host.hooks,
      announce,
    });
    this.#roundHost = {
      ...host,
      timedOut: (waitingFor) => {
        announce('handoffTimeout', { ring, side: 'acquire', waitingFor });
        changed();
      },
    };
  }

  get isIdle(): boolean {
    return this.#owned.isEmpty && this.#holdings.isEmpty && !this.#blind && this.#host.gates.busy.isEmpty;
  }

  get #isScattered(): boolean {
    return this.space.endsWith(SCATTERED);
  }

  /** `claim` must follow. */
  setRing(ring: Ring, generation: number): void {
    const { gates, name } = this.#host;
    const ranges = ring.rangesOf(name);
    const space = ranges ? ring.space : ring.space + SCATTERED;
    const startOver = space !== this.space || (!ranges && ring.checksum !== this.#ring?.checksum);
    const bothScattered = !ranges && this.#isScattered;
    const wasIdle = this.isIdle;
    this.#ring = ring;
    this.#generation = generation;
    this.#share = ranges ?? RangeSet.of(wholeOf(ring));
    this.space = space;
    if (startOver && !wasIdle) {
      this.#blind = true;
      this.#inheriting = true;
      // The service must let go of the old positions before it is given new ones, so with hooks every key waits.
      if (this.#holdings.hasHooks && !bothScattered) this.dropAll('change');
      else this.#abandon('change');
    }
    this.#blind ||= this.#inheriting;
    this.#resend = true;
    gates.sync(generation);
  }

  /** From now on the member owns its share of the ring less `yielded`, or nothing. */
  claim(owning: boolean, yielded: RangeSet, reason: ChangeReason): void {
    if (this.#ring === undefined) return;
    const { gates, clock } = this.#host;
    const owned = owning ? this.#share.subtract(yielded) : RangeSet.EMPTY;
    const lost = this.#owned.subtract(owned);
    if (!owned.equals(this.#owned)) this.#startedAt ??= clock.now();
    this.#owned = owned;
    if (!lost.isEmpty) this.#lossReason = reason;

    // The gates see for themselves what the ring took away, but not what was taken in spite of it.
    const withheld = this.#share.subtract(owned);
    if (!withheld.intersect(lost).isEmpty || (this.#inheriting && !withheld.isEmpty)) this.#revoke(withheld);
    this.#holdings.keepOnly(owned, reason);
    for (const round of this.#rounds) round.narrow(owned);
    this.#rounds = this.#rounds.filter((round) => !round.ranges.isEmpty);

    if (this.#resend) {
      this.#resend = false;
      for (const command of this.grants()) gates.send(command);
      if (!this.#inheriting) gates.send({ type: 'settle', generation: this.#generation });
      for (const round of this.#rounds) round.meetPeers();
    }

    let wanted = owned;
    for (const lot of this.#holdings.in('held', 'acquiring')) if (!lot.doom) wanted = wanted.subtract(lot.ranges);
    for (const round of this.#rounds) wanted = wanted.subtract(round.ranges);
    if (wanted.isEmpty) return;
    this.#startedAt ??= clock.now();
    this.#rounds.push(new Round(this.#roundHost, wanted, this.#hasOwned ? 'change' : 'start'));
    this.#hasOwned = true;
  }

  /** Gives up everything. What `claim` then finds to be owned is acquired afresh. */
  dropAll(reason: ChangeReason): void {
    this.#abandon(reason);
    if (this.#ring) this.#revoke(undefined);
  }

  advance(): void {
    const { gates, clock, ring, announce } = this.#host;
    if (gates.synced) {
      this.#blind = false;
      this.#holdings.release(gates.busy, this.space);
    }
    this.#grantAcquired();
    for (const round of this.#rounds) this.#harvest(round);
    this.#rounds = this.#rounds.filter((round) => !round.ranges.isEmpty);

    if (this.#inheriting && this.#rounds.length === 0 && this.#holdings.in('acquiring').length === 0) {
      this.#inheriting = false;
      gates.send({ type: 'settle', generation: this.#generation });
    }
    if (this.#startedAt !== undefined && this.#isSettled()) {
      announce('handoff', { ring, duration: clock.now() - this.#startedAt });
      this.#startedAt = undefined;
    }
  }

  /** What a gate needs to know. */
  grants(): GateCommand[] {
    return this.#holdings.in('held').map((lot) => this.#grant(lot));
  }

  blocked(ask: Ask, ranges: RangeSet): RangeSet {
    if (this.isIdle) return RangeSet.EMPTY;
    if (ask.space !== this.space || this.#blind || this.#holdings.hasOutside(this.space)) return ranges;
    const { busy } = this.#host.gates;
    if (!this.#isScattered) return ranges.intersect(this.#owned.union(this.#holdings.ranges()).union(busy));
    // On one and the same ring, two names never own the same key.
    const agreed = ask.known[0] === this.#ring?.checksum && ask.name !== this.#host.name;
    return agreed || this.#owned.isEmpty ? ranges.intersect(busy) : ranges;
  }

  /** What this member would have to give up for the asker. Without ranges it cannot tell, and keeps its keys. */
  disputed(ask: Ask, ranges: RangeSet): RangeSet {
    if (ask.space !== this.space) return this.#owned;
    return this.#isScattered ? RangeSet.EMPTY : this.#owned.intersect(ranges);
  }

  cut(ask: Ask, ranges: RangeSet): void {
    const comparable = ask.space === this.space && !this.#holdings.hasOutside(this.space);
    this.#host.gates.send({ type: 'cut', generation: this.#generation, ...(comparable && { ranges: ranges.pairs }) });
  }

  describe(): Holding {
    const sharded = this.#ring?.spec.shards !== undefined;
    const show = (ranges: RangeSet): Positions => positionsOf(this.#isScattered ? RangeSet.EMPTY : ranges, sharded);
    const held = this.#holdings.ranges('held');
    const leaving = this.#holdings.in('draining', 'releasing').filter(({ space }) => space === this.space);
    return {
      ring: this.#host.ring,
      settled: this.#isSettled(),
      held: show(held),
      acquiring: show(this.#owned.subtract(held)),
      releasing: show(RangeSet.of(leaving.flatMap(({ ranges }) => ranges.pairs))),
    };
  }

  close(): void {
    for (const round of this.#rounds) round.narrow(RangeSet.EMPTY);
    this.#holdings.close();
  }

  #isSettled(): boolean {
    const moving = this.#holdings.in('acquiring', 'draining', 'releasing');
    return this.#rounds.length === 0 && moving.length === 0 && !this.#blind && this.#host.gates.busy.isEmpty;
  }

  #abandon(reason: ChangeReason): void {
    for (const round of this.#rounds.splice(0)) round.narrow(RangeSet.EMPTY);
    this.#holdings.dropAll(reason);
    this.#owned = RangeSet.EMPTY;
  }

  #revoke(ranges: RangeSet | undefined): void {
    const { gates } = this.#host;
    this.#blind ||= this.#inheriting || this.#isScattered;
    gates.send({ type: 'revoke', generation: this.#generation, ...(ranges && { ranges: ranges.pairs }) });
    gates.sync(this.#generation);
  }

  /** Takes what all peers have called free, once this member's own release of it is over. */
  #harvest(round: Round): void {
    if (!this.#holdings.canAcquire || this.#holdings.hasOutside(this.space)) return;
    const free = round.free;
    const ranges = free.isEmpty ? free : free.subtract(this.#holdings.ranges('acquiring', 'draining', 'releasing'));
    if (ranges.isEmpty) return;
    round.narrow(round.ranges.subtract(ranges));
    const unit = this.#isScattered ? 'none' : this.#ring?.spec.shards === undefined ? 'ranges' : 'shards';
    this.#holdings.acquire({ ranges, space: this.space, unit, epoch: this.#host.nextEpoch(), reason: round.reason });
    this.#grantAcquired();
  }

  #grantAcquired(): void {
    const lots = this.#holdings.takeAcquired(this.#owned, this.#lossReason);
    for (const lot of lots) this.#host.gates.send(this.#grant(lot));
    if (this.#host.gates.synced) this.#holdings.release(this.#host.gates.busy, this.space);
  }

  #grant({ ranges, epoch }: Lot): GateCommand {
    return { type: 'clear', generation: this.#generation, ranges: ranges.pairs, ...(epoch !== undefined && { epoch }) };
  }
}
