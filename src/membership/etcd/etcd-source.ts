import { type Clock, systemClock } from '../../common/clock.ts';
import type { NodeNetwork } from '../../outage/network.ts';
import type { OutageStatus } from '../../outage/promise-collector.ts';
import { answerTimeout, renewalInterval } from '../../outage/timing.ts';
import type { Parsed } from '../../settings/setting.ts';
import { ListSource } from '../list-source.ts';
import type { MemberRecord } from '../source.ts';
import type { etcdSourceSettings } from '../source-settings.ts';
import { EtcdClient } from './client.ts';
import type { EtcdTls } from './connection.ts';
import { type EtcdListing, listingOf } from './listing.ts';
import { LostRecords } from './lost-records.ts';
import { OutageMember } from './outage-member.ts';
import type { PrefixCache } from './prefix-cache.ts';
import { EtcdKeys } from './records.ts';
import { EtcdRegistrar } from './registrar.ts';
import { versionWarning } from './version-warning.ts';
import { EtcdWatcher } from './watcher.ts';

/** `ttl` is rounded up to whole seconds. */
interface EtcdOptions extends Parsed<typeof etcdSourceSettings> {
  /** When given, every endpoint is reached over TLS; otherwise only `https://` ones. */
  readonly tls?: EtcdTls;
  /** Also write a record that outlives the lease, so that a crash moves no key of a `pinned` ring. */
  readonly roster?: boolean;
  /** How a member reaches its peers while etcd is down. */
  readonly network?: NodeNetwork | undefined;
  readonly clock?: Clock;
  /** In place of one that is made from the options above. */
  readonly client?: EtcdClient;
}

type ProblemKind = 'watch' | 'registration' | 'records' | 'upkeep' | 'stranded';

/** Members register under a lease, and everyone watches the prefix. With a `network` they outlast an outage of etcd. */
export class EtcdSource extends ListSource {
  readonly registration: EtcdRegistrar;
  readonly #client: EtcdClient;
  readonly #watcher: EtcdWatcher;
  readonly #keys: EtcdKeys;
  readonly #outage: OutageMember | undefined;
  readonly #lost: LostRecords;
  readonly #problems: Record<ProblemKind, string | null> = {
    watch: null,
    registration: null,
    records: null,
    upkeep: null,
    stranded: null,
  };
  #listing: EtcdListing | undefined;
  #closed: Promise<void> | undefined;

  constructor(options: EtcdOptions) {
    super();
    const { prefix, ttl, maxOutage, network, roster = false, clock = systemClock } = options;
    this.#client = options.client ?? new EtcdClient({ ...options, timeout: answerTimeout(ttl), clock });
    this.#keys = new EtcdKeys(prefix);
    const shared = { client: this.#client, keys: this.#keys, interval: renewalInterval(ttl), clock };
    const onValidUntil = (validUntil: number): void => this.emit('lease', { validUntil });
    const outage =
      network &&
      new OutageMember({
        ...shared,
        signal: this.signal,
        network,
        // No lease is shorter than a second, and so no promise is.
        ttl: Math.max(ttl, 1000),
        maxOutage,
        onValidUntil,
        onMode: (status) => this.emit('outage', status),
        onStranded: (problem) => this.#setProblem('stranded', problem),
        onProblem: (problem) => this.#setProblem('upkeep', problem),
      });
    this.#outage = outage;
    this.#lost = new LostRecords(outage);
    this.#watcher = new EtcdWatcher({
      ...shared,
      signal: this.signal,
      onCache: (cache) => this.#publishCache(cache),
      onProblem: (problem) => this.#setProblem('watch', problem),
      onFatal: (error) => this.emit('fatal', error),
    });
    this.registration = new EtcdRegistrar({
      ...shared,
      ttl,
      roster,
      outage,
      onLease: (requestedAt, validUntil) =>
        outage ? outage.renewed(requestedAt, validUntil) : onValidUntil(validUntil),
      onProblem: (problem) => this.#setProblem('registration', problem),
    });
    void this.next('change').then(() => this.#checkVersions());
  }

  get outage(): OutageStatus | undefined {
    return this.#outage?.status;
  }

  /** Tries each endpoint once, so that a wrong password or certificate stops the start. */
  start(): Promise<void> {
    return this.#watcher.start();
  }

  /** A node registers under a lease. A `faulty` member is a roster record, whose address may be another's now. */
  isPlain({ name, status }: MemberRecord): boolean {
    return status !== 'faulty' && !this.#listing?.leases.has(name) && !this.#listing?.lapsed.has(name);
  }

  async resign(): Promise<void> {
    await this.#outage?.resign();
  }

  /** Takes the node off the list, so it must have stopped serving. Without `leave` first, its roster record stays. */
  override close(): Promise<void> {
    this.#outage?.close();
    this.#closed ??= Promise.all([super.close(), this.registration.close()]).then(() => this.#client.close());
    return this.#closed;
  }

  #publishCache(cache: PrefixCache): void {
    if (this.signal.aborted) return;
    const listing = listingOf(this.#keys, [...cache.values(), ...this.#lost.update(cache, this.#listing)]);
    // A member with a new lease was out of the list meanwhile, even if this node never saw it go.
    const returned = [...listing.leases].some(([name, lease]) => this.#listing?.leases.get(name) !== lease);
    this.#listing = listing;
    this.publish(listing.members, cache.epoch, returned);
    this.#setProblem('records', listing.problem);
    this.#outage?.observe(cache, listing);
    this.registration.observe(cache, listing);
  }

  async #checkVersions(): Promise<void> {
    const warning = versionWarning(await this.#client.versions());
    if (warning !== undefined && !this.signal.aborted) this.emit('warning', warning);
  }

  #setProblem(kind: ProblemKind, problem: string | null): void {
    this.#problems[kind] = problem;
    this.report(Object.values(this.#problems).filter(Boolean).join('; ') || null);
  }
}
