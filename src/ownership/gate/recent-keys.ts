import type { RangeSet } from '../../ring/ranges.ts';

/** Spreads neighbouring positions, as shards are, over the table. */
export const GOLDEN_RATIO_32 = 0x9e3779b1;
const FEWEST_SLOTS = 1024;
/** A full table is rebuilt with at most this part of its limit, so that rebuilds are far apart. */
const KEPT_WHEN_FULL = 3 / 4;

/**
 * When each position was last used. It is a hash table with open addressing in two typed arrays, 12 bytes a slot and at
 * most half full, so noting a use allocates nothing. Entries are removed only by rebuilding it.
 */
export class RecentKeys {
  /** For how many ms a use counts. */
  idle: number;
  /** The most entries. Beyond it, those that were used longest ago are forgotten. */
  limit: number;
  /** How many have been forgotten while they still counted. */
  forgotten = 0;
  #positions = new Uint32Array(FEWEST_SLOTS);
  /** A `Clock.now()` plus 1, so that 0 marks an empty slot. */
  #times = new Float64Array(FEWEST_SLOTS);
  #size = 0;

  constructor(idle: number, limit: number) {
    this.idle = idle;
    this.limit = limit;
  }

  note(position: number, now: number): void {
    let slot = this.#slotOf(position);
    if (this.#times[slot] === 0) {
      if (this.#size >= this.limit || 2 * this.#size >= this.#times.length) {
        this.#rebuild(now);
        slot = this.#slotOf(position);
      }
      this.#positions[slot] = position;
      this.#size++;
    }
    this.#times[slot] = now + 1;
  }

  has(position: number, now: number): boolean {
    return (this.#times[this.#slotOf(position)] as number) > this.#expiry(now);
  }

  /** Those that have been used within `idle`, and are among `ranges` if that is given. */
  positions(now: number, ranges?: RangeSet): Uint32Array {
    const [positions, times, expiry] = [this.#positions, this.#times, this.#expiry(now)];
    const found = new Uint32Array(this.#size);
    let count = 0;
    for (let slot = 0; slot < times.length; slot++) {
      if ((times[slot] as number) > expiry && (ranges?.has(positions[slot] as number) ?? true)) {
        found[count++] = positions[slot] as number;
      }
    }
    return found.subarray(0, count);
  }

  clear(): void {
    this.#allocate(0);
  }

  /** Times up to this one no longer count. */
  #expiry(now: number): number {
    return Math.max(now + 1 - this.idle, 0);
  }

  /** The position's own, or else the empty one that it would take. */
  #slotOf(position: number): number {
    const times = this.#times;
    const mask = times.length - 1;
    let slot = Math.imul(position, GOLDEN_RATIO_32) >>> Math.clz32(mask);
    while (times[slot] !== 0 && this.#positions[slot] !== position) slot = (slot + 1) & mask;
    return slot;
  }

  #allocate(entries: number): void {
    let slots = FEWEST_SLOTS;
    // With room for a third more.
    while (slots * KEPT_WHEN_FULL < 2 * entries) slots *= 2;
    this.#positions = new Uint32Array(slots);
    this.#times = new Float64Array(slots);
    this.#size = 0;
  }

  #rebuild(now: number): void {
    const [positions, times] = [this.#positions, this.#times];
    const expiry = this.#expiry(now);
    let live = 0;
    for (let slot = 0; slot < times.length; slot++) if ((times[slot] as number) > expiry) live++;
    const most = this.#size >= this.limit ? Math.floor(this.limit * KEPT_WHEN_FULL) : live;
    const oldest = live > most ? quantile(times, expiry, 1 - most / live) : expiry;
    // That is an estimate, so a few more may pass it.
    const room = live > most ? Math.floor((most + this.limit) / 2) : live;
    this.#allocate(Math.min(live, most));
    for (let from = 0; from < times.length && this.#size < room; from++) {
      const time = times[from] as number;
      if (time <= expiry || time < oldest) continue;
      const slot = this.#slotOf(positions[from] as number);
      this.#positions[slot] = positions[from] as number;
      this.#times[slot] = time;
      this.#size++;
    }
    this.forgotten += live - this.#size;
  }
}

const SAMPLE = 4096;

/** The time that this part of the times above `expiry` come before. It is from a sample, as requests wait meanwhile. */
function quantile(times: Float64Array, expiry: number, part: number): number {
  const sample: number[] = [];
  for (let slot = 0; slot < times.length && sample.length < SAMPLE; slot++) {
    if ((times[slot] as number) > expiry) sample.push(times[slot] as number);
  }
  return sample.sort((a, b) => a - b)[Math.ceil(part * sample.length)] ?? Number.POSITIVE_INFINITY;
}
