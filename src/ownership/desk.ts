import type { Clock, Timer } from '../clock.ts';
import { type Range, RangeSet } from '../ring/ranges.ts';
import type { Directory } from './directory.ts';
import { type Ask, MAX_RANGES, type Reply } from './messages.ts';
import { LONGEST_POLL } from './network.ts';

export interface DeskHost {
  readonly instance: string;
  readonly clock: Clock;
  readonly directory: Directory;
  /** The part of `ranges` that the asker may not take. */
  blocked(ask: Ask, ranges: RangeSet): RangeSet;
  isIdle(): boolean;
  epoch(): number;
  /** The ask is trusted and no replay. */
  accept(ask: Ask, ranges: RangeSet): void;
}

interface Parked {
  readonly ask: Ask;
  readonly ranges: RangeSet;
  readonly respond: (reply: Reply) => void;
  readonly timer: Timer;
}

/** Counted in ranges, with each ask as `ASK_COST` more. Untrusted asks may fill only half. */
const PARKING = 1_000_000;
const ASK_COST = 256;
const MAX_TOKENS = 4096;
const TOKEN_LIFE = 5000;

/** Answers peers' asks, keeping each until there is something new to say. */
export class Desk {
  readonly #host: DeskHost;
  readonly #parked = new Set<Parked>();
  /** Unspent tokens and when each lapses, oldest first. */
  readonly #tokens = new Map<string, number>();
  #load = 0;
  #serial = 0;

  constructor(host: DeskHost) {
    this.#host = host;
  }

  receive(ask: Ask, trusted: boolean, respond: (reply: Reply) => void): () => void {
    const host = this.#host;
    const ranges = RangeSet.of(ask.ranges);
    const isOwn = ask.instance === host.instance;
    if (isOwn || ranges.isEmpty) {
      respond({ ...this.#reply(ask, RangeSet.EMPTY), referrals: [] });
      return () => {};
    }
    if (trusted) {
      // A signature does not show that an ask is new, so one that would change anything is challenged first.
      const isHarmless = ask.mode !== 'force' && host.directory.knows(ask.address);
      if (!(isHarmless || this.#spend(ask.token)) || !host.directory.contact(ask.address, ask.revision)) {
        respond({ ...this.#reply(ask, ranges), referrals: [], token: this.#issue() });
        return () => {};
      }
      host.accept(ask, ranges);
    }

    const blocked = host.blocked(ask, ranges);
    const hasRoom = this.#load + costOf(ranges) <= (trusted ? PARKING : PARKING / 2);
    if (ask.mode === 'first' || !blocked.equals(ranges) || !hasRoom) {
      respond(this.#reply(ask, blocked));
      return () => {};
    }
    const timer = host.clock.after(LONGEST_POLL, () => this.#answer(parked, ranges));
    const parked: Parked = { ask, ranges, respond, timer };
    this.#parked.add(parked);
    this.#load += costOf(ranges);
    return () => void this.#unpark(parked);
  }

  /** Answers those for whom something has come free. */
  review(): void {
    for (const parked of [...this.#parked]) {
      const blocked = this.#host.blocked(parked.ask, parked.ranges);
      if (!blocked.equals(parked.ranges)) this.#answer(parked, blocked);
    }
  }

  close(): void {
    for (const parked of [...this.#parked]) this.#answer(parked, parked.ranges);
  }

  #answer(parked: Parked, blocked: RangeSet): void {
    if (this.#unpark(parked)) parked.respond(this.#reply(parked.ask, blocked));
  }

  #unpark(parked: Parked): boolean {
    if (!this.#parked.delete(parked)) return false;
    parked.timer.cancel();
    this.#load -= costOf(parked.ranges);
    return true;
  }

  #reply(ask: Ask, blocked: RangeSet): Reply {
    const host = this.#host;
    return {
      nonce: ask.nonce,
      instance: host.instance,
      blocked: fit(blocked.pairs),
      idle: host.isIdle(),
      referrals: ask.mode === 'first' ? host.directory.referrals(ask.known) : [],
      token: '',
      epoch: host.epoch(),
    };
  }

  /** A token need not be secret, only new: whoever can sign an ask that quotes it is no replayer. */
  #issue(): string {
    const token = `${this.#host.instance}.${++this.#serial}`;
    this.#tokens.set(token, this.#host.clock.now() + TOKEN_LIFE);
    if (this.#tokens.size > MAX_TOKENS) this.#tokens.delete(this.#tokens.keys().next().value as string);
    return token;
  }

  #spend(token: string): boolean {
    const lapses = this.#tokens.get(token);
    this.#tokens.delete(token);
    return lapses !== undefined && this.#host.clock.now() < lapses;
  }
}

function costOf(ranges: RangeSet): number {
  return ranges.pairs.length + ASK_COST;
}

/** Calling too much blocked is safe, so ranges past the limit become one. */
function fit(pairs: readonly Range[]): readonly Range[] {
  const [overflow, last] = [pairs[MAX_RANGES - 1], pairs.at(-1)];
  return overflow && last ? [...pairs.slice(0, MAX_RANGES - 1), [overflow[0], last[1]]] : pairs;
}
