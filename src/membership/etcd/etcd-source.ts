import { type Clock, systemClock } from '../../common/clock.ts';
import type { NodeNetwork } from '../../outage/network.ts';
import type { Parsed } from '../../settings/setting.ts';
import { ListSource } from '../list-source.ts';
import type { MemberRecord } from '../source.ts';
import type { etcdSourceSettings } from '../source-settings.ts';
import { EtcdClient } from './client.ts';
import type { EtcdTls } from './connection.ts';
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
}

type ProblemKind = 'watch' | 'registration' | 'records';

/** Members register under a lease, and everyone watches the prefix. */
export class EtcdSource extends ListSource {
  readonly registration: EtcdRegistrar;
  readonly #client: EtcdClient;
  readonly #watcher: EtcdWatcher;
  readonly #problems: Record<ProblemKind, string | null> = { watch: null, registration: null, records: null };
  /** By member name, as of the latest list. */
  #leases: ReadonlyMap<string, string> = new Map();
  #closed: Promise<void> | undefined;

  constructor(options: EtcdOptions) {
    super();
    const { prefix, ttl, roster = false, clock = systemClock } = options;
    // A renewal can meet two silent endpoints and still reach the third in time.
    const interval = Math.min(Math.max(ttl, 1000) / 5, 2000);
    const timeout = Math.ceil(Math.min(Math.max(ttl / 4, 500), 5000));
    this.#client = new EtcdClient({ ...options, timeout, clock });
    const shared = { client: this.#client, keys: new EtcdKeys(prefix), interval, clock };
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
      onLease: (validUntil) => this.emit('lease', { validUntil }),
      onProblem: (problem) => this.#setProblem('registration', problem),
    });
    void this.next('change').then(() => this.#checkVersions());
  }

  /** Tries each endpoint once, so that a wrong password or certificate stops the start. */
  start(): Promise<void> {
    return this.#watcher.start();
  }

  /** A node registers under a lease. A `faulty` member is a roster record, whose address may be another's now. */
  isPlain({ name, status }: MemberRecord): boolean {
    return status !== 'faulty' && !this.#leases.has(name);
  }

  /** Revokes the lease, so the node must have stopped serving. Without `leave` first, its roster record stays. */
  override close(): Promise<void> {
    this.#closed ??= Promise.all([super.close(), this.registration.close()]).then(() => this.#client.close());
    return this.#closed;
  }

  #publishCache(cache: PrefixCache): void {
    const listing = cache.list();
    // A member with a new lease was out of the list meanwhile, even if this node never saw it go.
    const returned = [...listing.leases].some(([name, lease]) => this.#leases.get(name) !== lease);
    this.#leases = listing.leases;
    this.publish(listing.members, cache.epoch, returned);
    this.#setProblem('records', listing.problem);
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
