import type { Channel, Peer } from './channel.ts';
import type { Message } from './codec.ts';
import type { Context } from './context.ts';
import type { NodeRecord } from './record.ts';

/** Pings under way for other nodes. */
const MAX_RELAYS = 256;

/** @internal Pairs acks and nacks with the pings that asked for them. */
export class Pings {
  readonly #context: Context;
  readonly #channel: Channel;
  readonly #waiting = new Map<number, (answer: Message) => void>();
  #seq = 0;
  #relays = 0;

  constructor(context: Context, channel: Channel) {
    this.#context = context;
    this.#channel = channel;
  }

  /** Gives a sequence number whose answers go to `listener` until it is released. */
  expect(listener: (answer: Message) => void): number {
    this.#seq = (this.#seq % 0xffffffff) + 1;
    this.#waiting.set(this.#seq, listener);
    return this.#seq;
  }

  release(seq: number): void {
    this.#waiting.delete(seq);
  }

  answered(answer: Message): void {
    this.#waiting.get(answer.seq)?.(answer);
  }

  /** Calls `done` once: with the ack, or with undefined after `timeout`. */
  ping(peer: Peer, records: readonly NodeRecord[], timeout: number, done: (ack: Message | undefined) => void): void {
    const finish = (ack?: Message): void => {
      timer.cancel();
      this.release(seq);
      done(ack);
    };
    const seq = this.expect(finish);
    const timer = this.#context.timers.after(timeout, finish);
    this.#channel.send(peer, 'ping', seq, records);
  }

  /** Pings `target` for `asker`. A nack tells the asker that its own network works (Lifeguard, IV-A). */
  relay(asker: Peer, seq: number, target: Peer): void {
    const { settings, timers } = this.#context;
    if (this.#relays >= MAX_RELAYS) {
      this.#channel.reject('busy', asker.profile.gossip);
      return;
    }
    this.#relays++;
    const patience = 0.6 * (settings.probeInterval - settings.probeTimeout);
    const nack = settings.lifeguard ? timers.after(patience, () => this.#channel.send(asker, 'nack', seq)) : undefined;
    this.ping(target, [], settings.probeInterval, (ack) => {
      this.#relays--;
      nack?.cancel();
      if (ack !== undefined) this.#channel.send(asker, 'ack', seq);
    });
  }
}
