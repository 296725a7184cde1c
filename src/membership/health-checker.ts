import type { Clock, Timer } from '../common/clock.ts';
import { Emitter } from '../common/emitter.ts';
import { messageOf } from '../common/errors.ts';

interface HealthOptions {
  /** From the end of one probe of an address to the start of the next. */
  readonly interval: number;
  /** Successes in a row that bring an address up. */
  readonly rise: number;
  /** Failures in a row that take it down. */
  readonly fall: number;
  /** Rejects when the address is down. It must settle by itself. */
  readonly probe: (address: string) => Promise<void>;
  readonly clock: Clock;
  /** What holds until the first result. */
  readonly assume: 'up' | 'down';
}

interface HealthEvents {
  /** Sent for the first result of an address, whatever was assumed, and then whenever it turns. */
  change: { readonly address: string; readonly up: boolean; readonly reason: string };
}

interface CheckedAddress {
  readonly address: string;
  up?: boolean;
  /** Results in a row that disagree with `up`. */
  streak: number;
  timer?: Timer;
}

/** A long list must not use up the file descriptors that requests need. */
const MAX_PROBES = 256;

/** Decides which addresses are up from repeated probes. */
export class HealthChecker extends Emitter<HealthEvents> {
  readonly #options: HealthOptions;
  readonly #targets = new Map<string, CheckedAddress>();
  readonly #due = new Set<CheckedAddress>();
  #running = 0;
  #closed = false;

  constructor(options: HealthOptions) {
    super();
    this.#options = options;
  }

  /** Replaces the set of addresses. Those that stay keep their state. */
  watch(addresses: Iterable<string>): void {
    const wanted = new Set(this.#closed ? [] : addresses);
    for (const [address, target] of this.#targets) {
      if (wanted.delete(address)) continue;
      target.timer?.cancel();
      this.#due.delete(target);
      this.#targets.delete(address);
    }
    for (const address of wanted) {
      const target = { address, streak: 0 };
      this.#targets.set(address, target);
      this.#due.add(target);
    }
    this.#startProbes();
  }

  isUp(address: string): boolean {
    return this.#targets.get(address)?.up ?? this.#options.assume === 'up';
  }

  /** It is watched, and has had no result yet. */
  isUnchecked(address: string): boolean {
    return this.#targets.has(address) && this.#targets.get(address)?.up === undefined;
  }

  close(): void {
    this.#closed = true;
    this.watch([]);
  }

  #startProbes(): void {
    for (const target of this.#due) {
      if (this.#running === MAX_PROBES) return;
      this.#due.delete(target);
      void this.#check(target);
    }
  }

  async #check(target: CheckedAddress): Promise<void> {
    const { probe, clock, interval } = this.#options;
    this.#running++;
    const failure = await (async () => probe(target.address))().then(() => undefined, messageOf);
    this.#running--;
    // The address may have been dropped while the probe ran, or dropped and added again.
    if (this.#targets.get(target.address) === target) {
      target.timer = clock.after(interval, () => {
        this.#due.add(target);
        this.#startProbes();
      });
      this.#count(target, failure);
    }
    this.#startProbes();
  }

  #count(target: CheckedAddress, failure: string | undefined): void {
    const up = failure === undefined;
    target.streak = up === target.up ? 0 : target.streak + 1;
    if (target.up !== undefined && target.streak < (up ? this.#options.rise : this.#options.fall)) return;
    target.up = up;
    target.streak = 0;
    this.emit('change', { address: target.address, up, reason: failure ?? 'the check passed' });
  }
}
