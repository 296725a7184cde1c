/** How many later messages of its sender may overtake a message. */
const REPLAY_WINDOW = 64;

interface ReplayWindow {
  /** Counters up to this one are refused. */
  floor: number;
  readonly recent: number[];
}

/** @internal Lets each message of a sender through once, without trusting any clock. */
export class ReplayGuard {
  readonly #senders = new Map<number, ReplayWindow>();
  readonly #capacity: number;

  constructor(capacity: number) {
    this.#capacity = capacity;
  }

  admit(sender: number, counter: number): boolean {
    const seen = this.#senders.get(sender) ?? { floor: 0, recent: [] };
    if (counter <= seen.floor || seen.recent.includes(counter)) return false;
    seen.recent.push(counter);
    if (seen.recent.length > REPLAY_WINDOW) seen.floor = Math.max(seen.floor, seen.recent.shift() ?? 0);

    // Moved to the end, so that the sender forgotten is the one silent for longest.
    this.#senders.delete(sender);
    this.#senders.set(sender, seen);
    if (this.#senders.size > this.#capacity) this.#senders.delete(this.#senders.keys().next().value ?? 0);
    return true;
  }
}
