import type { Clock, Timer } from '../clock.ts';
import { type Range, RangeSet } from '../ring/ranges.ts';
import { type Asker, MAX_ASKED } from './asker.ts';
import type { Directory, Peer } from './directory.ts';
import type { HandoffOptions } from './gate-protocol.ts';
import { type ChangeReason, graceOf } from './keeper.ts';
import type { Outcome } from './network.ts';

export interface RoundHost {
  readonly clock: Clock;
  readonly fenced: boolean;
  readonly asker: Asker;
  readonly directory: Directory;
  options(): HandoffOptions;
  timedOut(waitingFor: string[]): void;
  changed(): void;
}

interface Poll {
  readonly peer: Peer;
  /** What the peer has not called free yet. */
  blocked: RangeSet;
  answered: boolean;
  failures: number;
  stop: (() => void) | undefined;
}

/**
 * Asks every peer to confirm that ranges this node has just begun to own are free. A peer calls a range free only
 * while it does not own it, and must ask in turn before it takes it. So of two owners at most one is told yes.
 * That holds only while the ownership is unbroken: a range that is lost must leave the round for good.
 */
export class Round {
  readonly reason: ChangeReason;
  readonly #host: RoundHost;
  readonly #polls = new Map<string, Poll>();
  #ranges: RangeSet;
  #timer: Timer;
  #forcing = false;

  constructor(host: RoundHost, ranges: RangeSet, reason: ChangeReason) {
    this.#host = host;
    this.#ranges = ranges;
    this.reason = reason;
    this.#timer = host.clock.after(host.options().timeout, () => this.#force());
    this.meetPeers();
  }

  get ranges(): RangeSet {
    return this.#ranges;
  }

  /** The part that every peer has called free. */
  get free(): RangeSet {
    const blocked: (readonly Range[])[] = [];
    for (const poll of this.#polls.values()) {
      if (poll.blocked.isEmpty) continue;
      if (!poll.answered) return RangeSet.EMPTY;
      blocked.push(poll.blocked.pairs);
    }
    return this.#ranges.subtract(RangeSet.of(blocked.flat()));
  }

  /** Closes the round if nothing is left. */
  narrow(to: RangeSet): void {
    this.#ranges = this.#ranges.intersect(to);
    if (this.#ranges.isEmpty) this.#timer.cancel();
    for (const poll of this.#polls.values()) {
      if (poll.blocked.isEmpty) continue;
      poll.blocked = poll.blocked.intersect(to);
      if (poll.blocked.isEmpty) this.#excuse(poll);
    }
  }

  /** After a new view: asks those who have come, and stops waiting for the dead. */
  meetPeers(): void {
    const { directory } = this.#host;
    for (const poll of this.#polls.values()) if (directory.isDead(poll.peer)) this.#excuse(poll);
    for (const peer of directory.peers) this.#include(peer);
  }

  #include(peer: Peer | undefined): void {
    if (peer === undefined || this.#polls.has(peer.address)) return;
    const poll: Poll = { peer, blocked: this.#ranges, answered: false, failures: 0, stop: undefined };
    this.#polls.set(peer.address, poll);
    this.#ask(poll);
  }

  #excuse(poll: Poll): void {
    poll.stop?.();
    poll.stop = undefined;
    poll.blocked = RangeSet.EMPTY;
  }

  #ask(poll: Poll): void {
    poll.stop?.();
    poll.stop = undefined;
    if (poll.blocked.isEmpty) return;
    const { pairs } = poll.blocked;
    const asked = pairs.length > MAX_ASKED ? RangeSet.of(pairs.slice(0, MAX_ASKED)) : poll.blocked;
    const mode = poll.answered ? (this.#forcing ? 'force' : 'wait') : 'first';
    poll.stop = this.#host.asker.ask(poll.peer.address, asked, mode, (outcome) => {
      this.#take(poll, asked, outcome);
      this.#host.changed();
    });
  }

  #take(poll: Poll, asked: RangeSet, outcome: Outcome): void {
    const { clock, asker, directory, fenced } = this.#host;
    let progress = false;
    if (typeof outcome !== 'string') {
      for (const address of outcome.referrals) this.#include(directory.refer(address));
      const freed = asked.subtract(RangeSet.of(outcome.blocked));
      progress = !poll.answered || !freed.isEmpty;
      poll.answered = true;
      poll.blocked = poll.blocked.subtract(freed);
    } else if (outcome === 'refused' && !fenced) {
      poll.blocked = RangeSet.EMPTY;
    }
    // A poll that ran its time is no failure, but a peer with no room to park asks answers at once.
    poll.failures = typeof outcome === 'string' ? poll.failures + 1 : 1;
    if (progress || poll.blocked.isEmpty) {
      this.#ask(poll);
    } else {
      const timer = clock.after(asker.backoff(poll.failures), () => this.#ask(poll));
      poll.stop = () => timer.cancel();
    }
  }

  #force(): void {
    const host = this.#host;
    const late = [...this.#polls.values()].filter(({ blocked }) => !blocked.isEmpty);
    this.#forcing = true;
    for (const poll of late) this.#ask(poll);
    // With etcd only the end of a peer's lease proves that it has stopped.
    if (!host.fenced) {
      this.#timer = host.clock.after(graceOf(host.options()), () => {
        for (const poll of this.#polls.values()) this.#excuse(poll);
        host.changed();
      });
    }
    if (late.length > 0) host.timedOut(late.map(({ peer }) => peer.address));
  }
}
