import type { Clock, Random } from '../../common/clock.ts';
import type { RangeSet } from '../../ring/ranges.ts';
import { type AskResult, type HandoffAsk, type HandoffNetwork, type HandoffReply, LONGEST_POLL } from './messages.ts';

interface HandoffClientDeps {
  readonly clock: Clock;
  readonly random: Random;
  readonly network: HandoffNetwork;
  commonFields(address: string): Omit<HandoffAsk, 'nonce' | 'ranges' | 'mode' | 'token'>;
  /** `space` is the ask's. */
  onReply(address: string, reply: HandoffReply, space: string): void;
}

/** In ms. Without it, a connection to a host that has vanished could stay silent for minutes. */
const ASK_TIMEOUT = 2.5 * LONGEST_POLL;
const FIRST_RETRY = 20;
const LONGEST_RETRY = 500;

/** Sends asks to peers: gives each a nonce, repeats it if the peer challenges it, and gives up on silence. */
export class HandoffClient {
  readonly #deps: HandoffClientDeps;
  #serial = 0;

  constructor(deps: HandoffClientDeps) {
    this.#deps = deps;
  }

  /** Returns a function that abandons the ask. */
  ask(
    address: string,
    ranges: RangeSet,
    mode: HandoffAsk['mode'],
    done: (result: AskResult) => void,
    { keeps }: Pick<HandoffAsk, 'keeps'> = {},
  ): () => void {
    const deps = this.#deps;
    const commonFields = { ...deps.commonFields(address), keeps };
    let over = false;
    let hangUp: (() => void) | undefined;

    const abandon = (): void => {
      over = true;
      timer.cancel();
      hangUp?.();
    };
    const timer = deps.clock.after(ASK_TIMEOUT, () => {
      abandon();
      done('fault');
    });
    const send = (token: string): void => {
      const nonce = `${commonFields.instance}.${++this.#serial}`;
      hangUp = deps.network.send(address, { ...commonFields, nonce, ranges: ranges.pairs, mode, token }, (result) => {
        if (over) return;
        hangUp = undefined;
        // A reply with a token wants the same ask again, with that token. A second one in a row is a fault.
        const challenge = typeof result === 'string' ? '' : result.token;
        if (challenge !== '' && token === '') return send(challenge);
        abandon();
        if (challenge !== '') return done('fault');
        if (typeof result !== 'string') deps.onReply(address, result, commonFields.space);
        done(result);
      });
    };
    send('');
    return abandon;
  }

  /** The pause, in ms, after that many asks in a row that brought nothing. */
  backoff(failures: number): number {
    return Math.min(FIRST_RETRY * 2 ** (failures - 1), LONGEST_RETRY) * (0.5 + this.#deps.random() / 2);
  }
}
