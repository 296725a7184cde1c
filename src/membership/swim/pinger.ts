import type { GossipMessage } from './codec.ts';
import type { GossipDeps } from './gossip-deps.ts';
import type { Messenger, Recipient } from './messenger.ts';
import type { NodeRecord } from './record.ts';

/** The most pings that may be under way on behalf of other nodes. */
const MAX_RELAYS = 256;

/** @internal Pairs acks and nacks with the pings that asked for them. */
export class Pinger {
  readonly #deps: GossipDeps;
  readonly #messenger: Messenger;
  /** By the sequence number of the ping. */
  readonly #answerHandlers = new Map<number, (answer: GossipMessage) => void>();
  #seq = 0;
  #relays = 0;

  constructor(deps: GossipDeps, messenger: Messenger) {
    this.#deps = deps;
    this.#messenger = messenger;
  }

  /** Gives a sequence number whose answers go to `listener` until it is released. */
  expect(listener: (answer: GossipMessage) => void): number {
    this.#seq = (this.#seq % 0xffffffff) + 1;
    this.#answerHandlers.set(this.#seq, listener);
    return this.#seq;
  }

  release(seq: number): void {
    this.#answerHandlers.delete(seq);
  }

  handleAnswer(answer: GossipMessage): void {
    this.#answerHandlers.get(answer.seq)?.(answer);
  }

  /** Calls `done` once: with the ack, or with undefined after `timeout`. */
  ping(peer: Recipient, records: readonly NodeRecord[], timeout: number, done: (ack?: GossipMessage) => void): void {
    const finish = (ack?: GossipMessage): void => {
      timer.cancel();
      this.release(seq);
      done(ack);
    };
    const seq = this.expect(finish);
    const timer = this.#deps.timers.after(timeout, finish);
    this.#messenger.send(peer, 'ping', seq, records);
  }

  /** Pings `target` for `asker`. A nack tells the asker that its own network works (Lifeguard, IV-A). */
  relay(asker: Recipient, seq: number, target: Recipient): void {
    const { settings, timers } = this.#deps;
    if (this.#relays >= MAX_RELAYS) {
      this.#messenger.reject('busy', asker.profile.gossip);
      return;
    }
    this.#relays++;
    // Early enough to reach the asker before its probe ends.
    const wait = 0.6 * (settings.probeInterval - settings.probeTimeout);
    const nack = settings.lifeguard ? timers.after(wait, () => this.#messenger.send(asker, 'nack', seq)) : undefined;
    this.ping(target, [], settings.probeInterval, (ack) => {
      this.#relays--;
      nack?.cancel();
      if (ack !== undefined) this.#messenger.send(asker, 'ack', seq);
    });
  }
}
