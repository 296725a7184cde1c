import type { Clock, Random } from '../clock.ts';
import type { RangeSet } from '../ring/ranges.ts';
import { type Ask, MAX_RANGES, type Reply } from './messages.ts';
import { type HandoffNetwork, LONGEST_POLL, type Outcome } from './network.ts';

export type Letterhead = Omit<Ask, 'nonce' | 'ranges' | 'mode' | 'token'>;

export interface AskerHost {
  readonly clock: Clock;
  readonly random: Random;
  readonly network: HandoffNetwork;
  letterhead(): Letterhead;
  heard(address: string, reply: Reply): void;
}

/** A connection to a host that has vanished can stay silent for minutes. */
const PATIENCE = 2.5 * LONGEST_POLL;
const FIRST_RETRY = 20;
const LONGEST_RETRY = 500;

/** Leaves the peer room to answer with more ranges than it was asked about. */
export const MAX_ASKED = MAX_RANGES / 2;

/** Sends asks: numbers them, meets the peer's challenge, and gives up on silence. */
export class Asker {
  readonly #host: AskerHost;
  #serial = 0;

  constructor(host: AskerHost) {
    this.#host = host;
  }

  /** Returns a function that abandons the ask. */
  ask(address: string, ranges: RangeSet, mode: Ask['mode'], done: (outcome: Outcome) => void): () => void {
    const host = this.#host;
    const letterhead = host.letterhead();
    let over = false;
    let hangUp: (() => void) | undefined;

    const abandon = (): void => {
      over = true;
      timer.cancel();
      hangUp?.();
    };
    const timer = host.clock.after(PATIENCE, () => {
      abandon();
      done('fault');
    });
    const send = (token: string): void => {
      const nonce = `${letterhead.instance}.${++this.#serial}`;
      hangUp = host.network.send(address, { ...letterhead, nonce, ranges: ranges.pairs, mode, token }, (outcome) => {
        if (over) return;
        hangUp = undefined;
        const challenge = typeof outcome === 'string' ? '' : outcome.token;
        if (challenge !== '' && token === '') return send(challenge);
        abandon();
        if (challenge !== '') return done('fault');
        if (typeof outcome !== 'string') host.heard(address, outcome);
        done(outcome);
      });
    };
    send('');
    return abandon;
  }

  /** The pause, in ms, after that many asks in a row that brought nothing. */
  backoff(failures: number): number {
    return Math.min(FIRST_RETRY * 2 ** (failures - 1), LONGEST_RETRY) * (0.5 + this.#host.random() / 2);
  }
}
