import { type Clock, type Random, systemClock } from '../common/clock.ts';
import type { Key } from '../ring/key.ts';

/** One of the busiest keys. */
export interface HotKey {
  /** Bytes, one to a character. */
  key: Key;
  /** Requests, of which each counts half as much every ten seconds. An estimate. */
  count: number;
}

const HALF_LIFE_MS = 10_000;
const PERIOD_MS = 1000;
/** Each time this many have been counted within a period, the sampling rate is halved. */
const SAMPLES_A_STEP = 256;
const MAX_STRIDE = 128;

/** The busiest keys of late, in fixed memory. It counts every request while there are few, and samples after that. */
export class HotKeys {
  readonly #size: number;
  readonly #capacity: number;
  readonly #clock: Clock;
  readonly #random: Random;
  readonly #table = new Map<Key, HotKey>();
  #periodStart: number;
  #samples = 0;
  /** The mean number of requests that one sample stands for. */
  #stride = 1;
  #countdown = 1;

  constructor(size: number, clock: Clock = systemClock, random: Random = Math.random) {
    this.#size = size;
    this.#capacity = Math.max(4 * size, 512);
    this.#clock = clock;
    this.#random = random;
    this.#periodStart = clock.now();
  }

  /** How many keys are being counted. */
  get tracked(): number {
    return this.#table.size;
  }

  count(key: Key): void {
    if (--this.#countdown <= 0) this.#sample(key);
  }

  /** The busiest first. */
  top(): HotKey[] {
    this.#decay();
    return this.#ranked()
      .slice(0, this.#size)
      .map(({ key, count }) => ({ key, count: Math.round(count) }));
  }

  #sample(key: Key): void {
    const weight = this.#stride;
    this.#decay();
    const entry = this.#table.get(key);
    if (entry !== undefined) entry.count += weight;
    else {
      if (this.#table.size >= this.#capacity) {
        for (const cold of this.#ranked().slice(this.#capacity / 2)) this.#table.delete(cold.key);
      }
      // A slice of a string keeps all of that string alive; a copy does not.
      const copy = Buffer.from(key, 'latin1').toString('latin1') as Key;
      this.#table.set(copy, { key: copy, count: weight });
    }
    if (++this.#samples % SAMPLES_A_STEP === 0) this.#stride = Math.min(this.#stride * 2, MAX_STRIDE);
    // Gaps of one length could keep in step with a client, and see only some of its keys.
    this.#countdown = 1 + Math.floor(this.#random() * (2 * this.#stride - 1));
  }

  #decay(): void {
    const elapsed = this.#clock.now() - this.#periodStart;
    if (elapsed < PERIOD_MS) return;
    this.#periodStart += elapsed;
    this.#samples = 0;
    this.#stride = 1;
    this.#countdown = 1;
    const factor = 0.5 ** (elapsed / HALF_LIFE_MS);
    for (const entry of this.#table.values()) {
      entry.count *= factor;
      if (entry.count < 0.5) this.#table.delete(entry.key);
    }
  }

  #ranked(): HotKey[] {
    return [...this.#table.values()].sort((a, b) => b.count - a.count);
  }
}
