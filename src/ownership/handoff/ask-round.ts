import type { Timer } from '../../common/clock.ts';
import { type Range, RangeSet } from '../../ring/ranges.ts';
import type { HandoffClient } from './client.ts';
import { type ChangeReason, cutGraceOf, type MemberDeps } from './controller.ts';
import { type AskResult, MAX_RANGES } from './messages.ts';
import type { KnownPeer, PeerDirectory } from './peer-directory.ts';

/** Shared by all of a member's rounds. */
export interface AskRoundDeps extends MemberDeps {
  readonly client: HandoffClient;
  readonly directory: PeerDirectory;
}

/** Leaves the peer room to answer with more ranges than it was asked about. */
const MAX_RANGES_ASKED = MAX_RANGES / 2;

interface AskedPeer {
  readonly peer: KnownPeer;
  /** What the peer has not called free yet. */
  blocked: RangeSet;
  /** It has replied once. Until then nothing is free, as its reply may refer to other peers that hold keys. */
  answered: boolean;
  /** Asks in a row that brought nothing. Sets the pause before the next. */
  failures: number;
  /** Abandons the ask that is under way, or the pause before the next. */
  stop: (() => void) | undefined;
}

/**
 * The new owner's side of a move: asks every peer to confirm that ranges this member has just begun to own are free.
 *
 * Two members may both believe that they own a range. But a peer calls a range free only while it does not own it, and
 * must ask in turn before it takes it, so at most one of the two is told yes. This holds only while the ownership is
 * unbroken: a range that is lost must leave the round for good, and needs a new round if it comes back.
 */
export class AskRound {
  readonly reason: ChangeReason;
  readonly #deps: AskRoundDeps;
  /** By address. A peer stays here when it is done, so that a referral does not bring it back. */
  readonly #peers = new Map<string, AskedPeer>();
  /** What is still owned and not yet acquired. It only shrinks. */
  #ranges: RangeSet;
  /** Runs to the handoff timeout, and then to the end of the grace. */
  #timer: Timer;
  /** The timeout has passed, so asks tell peers to cut what they have open. */
  #forcing = false;

  constructor(deps: AskRoundDeps, ranges: RangeSet, reason: ChangeReason) {
    this.#deps = deps;
    this.#ranges = ranges;
    this.reason = reason;
    this.#timer = deps.clock.after(deps.options().timeout, () => this.#force());
    this.updatePeers();
  }

  get ranges(): RangeSet {
    return this.#ranges;
  }

  /** The part that every peer has called free. */
  get free(): RangeSet {
    const blocked: (readonly Range[])[] = [];
    for (const asked of this.#peers.values()) {
      if (asked.blocked.isEmpty) continue;
      if (!asked.answered) return RangeSet.EMPTY;
      blocked.push(asked.blocked.pairs);
    }
    return this.#ranges.subtract(RangeSet.of(blocked.flat()));
  }

  /** Keeps only the ranges in `to`. If none is left, the round is over and stops its asks. */
  narrow(to: RangeSet): void {
    this.#ranges = this.#ranges.intersect(to);
    if (this.#ranges.isEmpty) this.#timer.cancel();
    for (const asked of this.#peers.values()) {
      if (asked.blocked.isEmpty) continue;
      asked.blocked = asked.blocked.intersect(to);
      if (asked.blocked.isEmpty) this.#stopAsking(asked);
    }
  }

  /** After a new view: asks the peers that are new, and stops waiting for the dead. */
  updatePeers(): void {
    const { directory } = this.#deps;
    for (const asked of this.#peers.values()) if (directory.isDead(asked.peer)) this.#stopAsking(asked);
    for (const peer of directory.peers) this.#addPeer(peer);
  }

  #addPeer(peer: KnownPeer | undefined): void {
    if (peer === undefined || this.#peers.has(peer.address)) return;
    const asked: AskedPeer = { peer, blocked: this.#ranges, answered: false, failures: 0, stop: undefined };
    this.#peers.set(peer.address, asked);
    this.#ask(asked);
  }

  #stopAsking(asked: AskedPeer): void {
    asked.stop?.();
    asked.stop = undefined;
    asked.blocked = RangeSet.EMPTY;
  }

  #ask(asked: AskedPeer): void {
    asked.stop?.();
    asked.stop = undefined;
    if (asked.blocked.isEmpty) return;
    const { pairs } = asked.blocked;
    const ranges = pairs.length > MAX_RANGES_ASKED ? RangeSet.of(pairs.slice(0, MAX_RANGES_ASKED)) : asked.blocked;
    const mode = asked.answered ? (this.#forcing ? 'force' : 'wait') : 'first';
    asked.stop = this.#deps.client.ask(asked.peer.address, ranges, mode, (result) => {
      this.#onResult(asked, ranges, result);
      this.#deps.changed();
    });
  }

  #onResult(asked: AskedPeer, ranges: RangeSet, result: AskResult): void {
    const { clock, client, directory, fenced } = this.#deps;
    let progress = false;
    if (typeof result !== 'string') {
      for (const address of result.referrals) this.#addPeer(directory.noteReferral(address));
      const freed = ranges.subtract(RangeSet.of(result.blocked));
      progress = !asked.answered || !freed.isEmpty;
      asked.answered = true;
      asked.blocked = asked.blocked.subtract(freed);
    } else if (result === 'refused' && !fenced) {
      // Nothing listens there, so nothing is served there. With etcd only the end of its lease proves that.
      asked.blocked = RangeSet.EMPTY;
    }
    // A reply that frees nothing gets the shortest pause, as a peer with no room to park asks answers at once.
    asked.failures = typeof result === 'string' ? asked.failures + 1 : 1;
    if (progress || asked.blocked.isEmpty) {
      this.#ask(asked);
    } else {
      const timer = clock.after(client.backoff(asked.failures), () => this.#ask(asked));
      asked.stop = () => timer.cancel();
    }
  }

  #force(): void {
    const deps = this.#deps;
    const late = [...this.#peers.values()].filter(({ blocked }) => !blocked.isEmpty);
    this.#forcing = true;
    for (const asked of late) this.#ask(asked);
    // After a grace, stop waiting. Not with etcd, where only the end of a peer's lease proves that it has stopped.
    if (!deps.fenced) {
      this.#timer = deps.clock.after(cutGraceOf(deps.options()), () => {
        for (const asked of this.#peers.values()) this.#stopAsking(asked);
        deps.changed();
      });
    }
    if (late.length === 0) return;
    const waitingFor = late.map(({ peer }) => peer.address);
    deps.announce('handoffTimeout', { ring: deps.ring, side: 'acquire', waitingFor });
    deps.changed();
  }
}
