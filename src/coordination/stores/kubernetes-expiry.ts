import type { Clock, Timer } from '../../common/clock.ts';
import type { LeaseSummary } from './kubernetes-lease.ts';

interface LeaseExpiryDeps {
  readonly clock: Clock;
  /** Deletes that Lease unless it has changed since. Never rejects. */
  remove(name: string, resourceVersion: string): Promise<void>;
}

interface TimedLease {
  lease: LeaseSummary;
  /** When it will have gone a whole `ttl` without a renewal. */
  dueAt: number;
}

/** Before a Lease that is still there is deleted again. */
const RETRY = 200;

/**
 * Kubernetes lets no Lease expire, so each reader times them by its own clock, and deletes one that has not been renewed.
 * The API server orders that deletion and a late renewal, and only one of them succeeds.
 */
export class LeaseExpiry {
  readonly #deps: LeaseExpiryDeps;
  /** By the object's name. */
  #timed = new Map<string, TimedLease>();
  #timer: Timer | undefined;
  #isRemoving = false;

  constructor(deps: LeaseExpiryDeps) {
    this.#deps = deps;
  }

  setLeases(leases: ReadonlyMap<string, LeaseSummary>): void {
    const now = this.#deps.clock.now();
    const time = ([name, lease]: [string, LeaseSummary]): [string, TimedLease] => {
      const known = this.#timed.get(name);
      const isUnrenewed = known !== undefined && known.lease.renewTime === lease.renewTime;
      return [name, { lease, dueAt: isUnrenewed ? known.dueAt : now + lease.ttl }];
    };
    this.#timed = new Map(Array.from(leases, time));
    this.#schedule();
  }

  /** While the API server does not answer, nobody can renew. Each Lease gets its whole time again from the next `setLeases`. */
  reset(): void {
    this.setLeases(new Map());
  }

  #schedule(): void {
    const { clock } = this.#deps;
    this.#timer?.cancel();
    if (this.#timed.size === 0 || this.#isRemoving) return;
    const dueAt = Math.min(...Array.from(this.#timed.values(), ({ dueAt }) => dueAt));
    this.#timer = clock.after(dueAt - clock.now(), () => void this.#removeOne());
  }

  async #removeOne(): Promise<void> {
    const { clock, remove } = this.#deps;
    const due = [...this.#timed].find(([, { dueAt }]) => dueAt <= clock.now());
    if (due) {
      const [name, timed] = due;
      timed.dueAt = clock.now() + RETRY;
      this.#isRemoving = true;
      await remove(name, timed.lease.resourceVersion);
      this.#isRemoving = false;
    }
    this.#schedule();
  }
}
