import type { Clock } from '../../common/clock.ts';
import type { Lingering } from '../../ring/lingering.ts';
import { RangeSet } from '../../ring/ranges.ts';
import type { Ring } from '../../ring/ring.ts';
import type { HandoffClient } from './client.ts';

interface LingeringAnnouncerDeps {
  readonly clock: Clock;
  readonly client: HandoffClient;
  /** This member's. */
  readonly name: string;
}

/** The ms between the end of one announcement and the next. A peer that runs keeps each open for a long poll. */
const PAUSE = 100;
/** How many ms a new process waits to hear of members that are on no list, unless a peer can tell it of them. */
export const ANNOUNCEMENT_WAIT = 5 * PAUSE;

/**
 * Keeps a member at which keys linger known to its peers. They may have started since it left the list, or have given it
 * up while it was paused, and would then take its keys without a word. With etcd a member's record does this job.
 */
export class LingeringAnnouncer {
  readonly #deps: LingeringAnnouncerDeps;
  /** By address, with the function that ends each. */
  readonly #announcing = new Map<string, () => void>();

  constructor(deps: LingeringAnnouncerDeps) {
    this.#deps = deps;
  }

  /** `own` is what lingers at this member. */
  setView(ring: Ring, own: Lingering): void {
    // Off the ring it tells everybody, as a newcomer believes any of them that there is nobody else to ask.
    const isOffRing = own.size > 0 && ring.member(this.#deps.name) === undefined;
    const members = isOffRing ? ring.members : own.positions.flatMap((position) => ring.placed.ownerAt(position) ?? []);
    this.#announceTo(new Set(members.map(({ address }) => address)));
  }

  close(): void {
    this.#announceTo(new Set());
  }

  #announceTo(addresses: ReadonlySet<string>): void {
    for (const [address, stop] of this.#announcing) {
      if (!addresses.has(address) && this.#announcing.delete(address)) stop();
    }
    for (const address of addresses) if (!this.#announcing.has(address)) this.#announce(address);
  }

  #announce(address: string): void {
    const { clock, client } = this.#deps;
    const again = (): void => {
      const timer = clock.after(PAUSE, () => this.#announce(address));
      this.#announcing.set(address, () => timer.cancel());
    };
    this.#announcing.set(address, client.ask(address, RangeSet.EMPTY, 'wait', again, { keeps: true }));
  }
}
