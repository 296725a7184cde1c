import { quote } from '../../common/errors.ts';
import type { NodeNetwork } from '../../outage/network.ts';
import { OutageMode } from '../../outage/outage-mode.ts';
import type { OutageStatus } from '../../outage/promise-collector.ts';
import type { MemberRecord } from '../source.ts';
import { checksumOfListing, type EtcdListing, type RegisteredEntry } from './listing.ts';
import { createdAt, putRequest } from './messages.ts';
import type { PrefixCache } from './prefix-cache.ts';
import { encodeRegistered, type LiveStatus } from './records.ts';
import { recordsInTheWay, registeredPeers, strandedMembers } from './registered-rules.ts';
import { type ObservedList, RegisteredUpkeep, type RegisteredUpkeepDeps } from './registered-upkeep.ts';

interface OutageMemberDeps extends RegisteredUpkeepDeps {
  readonly network: NodeNetwork;
  readonly ttl: number;
  readonly maxOutage: number;
  /** This member may serve until that `Clock.now()`. */
  readonly onValidUntil: (validUntil: number) => void;
  /** Names the peers that cannot be taken off the list yet, though they may be dead. Null if there are none. */
  readonly onStranded: (problem: string | null) => void;
  readonly onMode: (status: OutageStatus) => void;
}

/** A condition and a step for the transaction that writes the live record, or else why that must wait. */
type RegistrationStep = { readonly compare: object; readonly put: object } | { readonly obstacle: string | null };

/** Of the records that a waiting member names. */
const MAX_NAMED = 3;
/** Keeps the end of the longest `maxOutage` within what a Date can show. */
const LATEST_DATE = 8.64e15;

/** One member's part in outage mode: tells it what the registered records say, and makes this member's own. */
export class OutageMember {
  readonly #deps: OutageMemberDeps;
  readonly #mode: OutageMode;
  readonly #upkeep: RegisteredUpkeep;
  #observed: ObservedList | undefined;
  /** Of the observed list. Made only when a promise is asked for. */
  #checksum: string | undefined;
  /** It has served on a lease since it was last off the list, and so has had every change from that time. */
  #caughtUp = false;
  #wantedStatus: LiveStatus = 'alive';
  #reportedMode: OutageStatus['mode'] = 'off';
  /** Kept, so that the time in the text does not change with each reading of the clocks. */
  #waiting: { readonly until: number; readonly date: string } | undefined;

  constructor(deps: OutageMemberDeps) {
    this.#deps = deps;
    this.#mode = new OutageMode({
      ...deps,
      view: () => this.#view(),
      isCurrent: (view) => view === this.#view(),
      changed: () => this.#changed(),
    });
    this.#upkeep = new RegisteredUpkeep(deps, this.#mode);
  }

  get status(): OutageStatus {
    return this.#mode.status;
  }

  get isValid(): boolean {
    return this.#mode.isValid;
  }

  /** This process's registered record, as the watch last showed it. */
  get own(): RegisteredEntry | undefined {
    return this.#observed?.own;
  }

  /** Call after the `change` for this listing has been sent. */
  observe(cache: PrefixCache, listing: EtcdListing): void {
    const own = [...listing.registered.values()].find(({ id }) => id === this.#deps.network.id);
    // A member that had stopped when etcd lost its data cannot tell whether it had been taken off the list.
    if (own === undefined || (own.lease === undefined && !this.isValid)) this.#caughtUp = false;
    this.#observed = { cache, listing, own };
    this.#checksum = undefined;
    this.#setPeers();
    this.#upkeep.observe(this.#observed);
    const stranded = own?.leased ? strandedMembers(listing) : [];
    this.#deps.onStranded(stranded.length > 0 ? this.#describeWait(stranded) : null);
  }

  /** Call for each renewal of a lease that the list shows. */
  renewed(requestedAt: number, validUntil: number): void {
    if (!this.#caughtUp && this.own !== undefined) {
      this.#caughtUp = true;
      this.#setPeers();
    }
    this.#mode.renewed(requestedAt, validUntil);
  }

  /** What this member says of itself, whether or not etcd has taken it yet. */
  setWantedStatus(status: LiveStatus): void {
    this.#wantedStatus = status;
    this.#setPeers();
  }

  /**
   * The write holds only if the record is as the watch showed it. So a member that was taken off the list learns of it
   * before it is back, and cannot be given promises on a list from before.
   */
  registration(member: MemberRecord, lease: string): RegistrationStep {
    if (this.#observed === undefined) return { obstacle: null };
    const { keys, network, ttl, maxOutage } = this.#deps;
    const { cache, listing, own } = this.#observed;
    const key = keys.registered + member.name;
    // Lost records go back first, so that no newcomer enters a list that lacks them.
    if ([...listing.registered.values()].some(({ created }) => created === 0)) return { obstacle: null };
    if (cache.get(key)?.invalid !== undefined) {
      return { obstacle: `cannot register while ${key} cannot be read: delete it or set another node.name` };
    }
    const inTheWay = own === undefined ? recordsInTheWay(listing, member.name) : [];
    if (inTheWay.length > 0) return { obstacle: this.#describeWait(inTheWay) };
    const record = encodeRegistered({ member, id: network.id, ttl, maxOutage, lease, knows: cache.revision });
    return { compare: createdAt(key, own?.created ?? 0), put: putRequest(key, record) };
  }

  resign(): Promise<void> {
    return this.#mode.resign();
  }

  close(): void {
    this.#mode.close();
    this.#upkeep.close();
  }

  #view(): string {
    this.#checksum ??= this.#observed && checksumOfListing(this.#observed.listing);
    return this.#checksum ?? '';
  }

  #setPeers(): void {
    if (this.#observed === undefined) return;
    const { listing, own } = this.#observed;
    // Stopping is the only way left to give up the keys of a service that is down.
    const hidesFailure = this.#wantedStatus === 'unhealthy' && own?.member.status === 'alive';
    this.#mode.setPeers(registeredPeers(listing, own), this.#caughtUp && listing.allPromise && !hidesFailure);
  }

  #changed(): void {
    const { status } = this.#mode;
    if (status.mode !== this.#reportedMode) {
      this.#reportedMode = status.mode;
      this.#deps.onMode(status);
    }
    this.#upkeep.check();
  }

  #describeWait(entries: readonly RegisteredEntry[]): string {
    const { clock } = this.#deps;
    const until = entries.reduce((latest, { id }) => Math.max(latest, this.#mode.outageEndOf(id) ?? 0), 0);
    if (this.#waiting?.until !== until) {
      const date = new Date(Math.min(clock.wall() + until - clock.now(), LATEST_DATE));
      this.#waiting = { until, date: date.toISOString().replace(/\.\d+/, '') };
    }
    const named = entries.slice(0, MAX_NAMED);
    const more = entries.length > MAX_NAMED ? ` and ${entries.length - MAX_NAMED} more` : '';
    const who = named.map(({ member }) => `${quote(member.name)} at ${member.address}`).join(', ');
    const keys = named.map(({ key }) => key).join(', ');
    return `waiting until ${this.#waiting.date} at the latest for ${who}${more}, which may be serving without etcd: once sure that nothing runs there, delete ${keys}${more}`;
  }
}
