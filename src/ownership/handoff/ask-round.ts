import type { Clock, Timer } from '../../common/clock.ts';
import { type Range, RangeSet } from '../../ring/ranges.ts';
import type { HandoffOptions } from '../gate/commands.ts';
import { type HandoffClient, MAX_RANGES_ASKED } from './client.ts';
import { type ChangeReason, cutGraceOf } from './controller.ts';
import type { AskResult } from './messages.ts';
import type { KnownPeer, PeerDirectory } from './peer-directory.ts';

export interface AskRoundDeps {
  readonly clock: Clock;
  readonly fenced: boolean;
  readonly client: HandoffClient;
  readonly directory: PeerDirectory;
  options(): HandoffOptions;
  timedOut(waitingFor: string[]): void;
  changed(): void;
}

interface AskedPeer {
  readonly peer: KnownPeer;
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
export class AskRound {
  readonly reason: ChangeReason;
  readonly #deps: AskRoundDeps;
  readonly #peers = new Map<string, AskedPeer>();
  #ranges: RangeSet;
  #timer: Timer;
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
    for (const poll of this.#peers.values()) {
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
    for (const poll of this.#peers.values()) {
      if (poll.blocked.isEmpty) continue;
      poll.blocked = poll.blocked.intersect(to);
      if (poll.blocked.isEmpty) this.#stopAsking(poll);
    }
  }

  /** After a new view: asks those who have come, and stops waiting for the dead. */
  updatePeers(): void {
    const { directory } = this.#deps;
    for (const poll of this.#peers.values()) if (directory.isDead(poll.peer)) this.#stopAsking(poll);
    for (const peer of directory.peers) this.#addPeer(peer);
  }

  #addPeer(peer: KnownPeer | undefined): void {
    if (peer === undefined || this.#peers.has(peer.address)) return;
    const poll: AskedPeer = { peer, blocked: this.#ranges, answered: false, failures: 0, stop: undefined };
    this.#peers.set(peer.address, poll);
    this.#ask(poll);
  }

  #stopAsking(poll: AskedPeer): void {
    poll.stop?.();
    poll.stop = undefined;
    poll.blocked = RangeSet.EMPTY;
  }

  #ask(poll: AskedPeer): void {
    poll.stop?.();
    poll.stop = undefined;
    if (poll.blocked.isEmpty) return;
    const { pairs } = poll.blocked;
    const asked = pairs.length > MAX_RANGES_ASKED ? RangeSet.of(pairs.slice(0, MAX_RANGES_ASKED)) : poll.blocked;
    const mode = poll.answered ? (this.#forcing ? 'force' : 'wait') : 'first';
    poll.stop = this.#deps.client.ask(poll.peer.address, asked, mode, (result) => {
      this.#onResult(poll, asked, result);
      this.#deps.changed();
    });
  }

  #onResult(poll: AskedPeer, asked: RangeSet, result: AskResult): void {
    const { clock, client, directory, fenced } = this.#deps;
    let progress = false;
    if (typeof result !== 'string') {
      for (const address of result.referrals) this.#addPeer(directory.noteReferral(address));
      const freed = asked.subtract(RangeSet.of(result.blocked));
      progress = !poll.answered || !freed.isEmpty;
      poll.answered = true;
      poll.blocked = poll.blocked.subtract(freed);
    } else if (result === 'refused' && !fenced) {
      poll.blocked = RangeSet.EMPTY;
    }
    // A poll that ran its time is no failure, but a peer with no room to park asks answers at once.
    poll.failures = typeof result === 'string' ? poll.failures + 1 : 1;
    if (progress || poll.blocked.isEmpty) {
      this.#ask(poll);
    } else {
      const timer = clock.after(client.backoff(poll.failures), () => this.#ask(poll));
      poll.stop = () => timer.cancel();
    }
  }

  #force(): void {
    const deps = this.#deps;
    const late = [...this.#peers.values()].filter(({ blocked }) => !blocked.isEmpty);
    this.#forcing = true;
    for (const poll of late) this.#ask(poll);
    // With etcd only the end of a peer's lease proves that it has stopped.
    if (!deps.fenced) {
      this.#timer = deps.clock.after(cutGraceOf(deps.options()), () => {
        for (const poll of this.#peers.values()) this.#stopAsking(poll);
        deps.changed();
      });
    }
    if (late.length > 0) deps.timedOut(late.map(({ peer }) => peer.address));
  }
}
