import { randomUUID } from 'node:crypto';
import { type Clock, systemClock } from '../../common/clock.ts';
import { messageOf, quote, SetupError } from '../../common/errors.ts';
import { EtcdClient } from '../../membership/etcd/client.ts';
import type { EtcdTls } from '../../membership/etcd/connection.ts';
import { putRequest, type TxnReply } from '../../membership/etcd/messages.ts';
import { PrefixWatcher } from '../../membership/etcd/prefix-watcher.ts';
import { EtcdKeys } from '../../membership/etcd/records.ts';
import { versionWarning } from '../../membership/etcd/version-warning.ts';
import type { etcdSourceSettings } from '../../membership/source-settings.ts';
import { answerTimeout, renewalInterval } from '../../outage/timing.ts';
import type { Parsed } from '../../settings/setting.ts';
import type { Store, StoreLease, StoreListener } from '../store.ts';
import { EtcdStoreContents, EtcdStoreKeys, MAX_STORE_KEYS, tokenConditions } from './etcd-contents.ts';
import { EtcdStoreLease } from './etcd-lease.ts';

/** `ttl` is rounded up to whole seconds. */
interface EtcdStoreOptions extends Parsed<typeof etcdSourceSettings> {
  /** When given, every endpoint is reached over TLS; otherwise only `https://` ones. */
  readonly tls?: EtcdTls;
  readonly clock?: Clock;
}

/** The first is etcd's own limit, and the second that of gRPC, which is a little higher. */
const TOO_LARGE = /request is too large|message larger than max/;

/** Keeps the assignment and the leases under a prefix in etcd. */
export class EtcdStore implements Store {
  readonly description: string;
  readonly #client: EtcdClient;
  readonly #keys: EtcdStoreKeys;
  readonly #ttl: number;
  readonly #clock: Clock;
  readonly #closing = new AbortController();
  /** Unset once it is to hear no more. */
  #listener: StoreListener | undefined;
  // What the listener has been told, so that it is told once.
  #problem: string | null = null;
  #unleased: string | undefined;
  #versionsChecked = false;
  #closed: Promise<void> | undefined;

  constructor(options: EtcdStoreOptions) {
    const { ttl, clock = systemClock } = options;
    const { prefix } = new EtcdKeys(options.prefix);
    this.description = `etcd prefix ${quote(prefix)}`;
    this.#client = new EtcdClient({ ...options, timeout: answerTimeout(ttl), clock });
    this.#keys = new EtcdStoreKeys(prefix);
    this.#ttl = ttl;
    this.#clock = clock;
  }

  /** Tries each endpoint once, so that a wrong password or certificate stops the start. */
  start(listener: StoreListener): Promise<void> {
    if (this.#closing.signal.aborted) return Promise.resolve();
    this.#listener = listener;
    return new PrefixWatcher({
      client: this.#client,
      prefix: this.#keys.folder,
      maxKeys: MAX_STORE_KEYS,
      interval: renewalInterval(this.#ttl),
      clock: this.#clock,
      signal: this.#closing.signal,
      newCache: (revision) => new EtcdStoreContents(this.#keys, revision),
      onCache: (contents) => this.#deliver(contents),
      onProblem: (problem) => this.#setProblem(problem),
      onFatal: (error) => {
        this.#listener?.onFatal(error);
        // The watcher goes on trying until the store is closed.
        this.#listener = undefined;
      },
    }).start();
  }

  async write(text: string, over: string | undefined): Promise<boolean> {
    const keys = this.#keys;
    const success = [putRequest(keys.assignment, text), putRequest(keys.writeId, randomUUID())];
    try {
      const txn = { compare: tokenConditions(keys, over), success };
      return (await this.#client.call<TxnReply>('kv/txn', txn, this.#closing.signal)).succeeded === true;
    } catch (error) {
      if (!TOO_LARGE.test(messageOf(error))) throw error;
      const problem = `the assignment has ${Buffer.byteLength(text)} bytes, which is more than etcd takes`;
      throw new SetupError(`${problem}: raise etcd's --max-request-bytes, or use fewer members or shards`);
    }
  }

  lease(name: string, text: string): Promise<StoreLease> {
    const deps = { client: this.#client, key: this.#keys.leases + name, signal: this.#closing.signal };
    return EtcdStoreLease.grant(deps, this.#ttl, text);
  }

  close(): Promise<void> {
    this.#listener = undefined;
    this.#closing.abort(new Error(`the store at ${this.description} is closed`));
    this.#closed ??= this.#client.close();
    return this.#closed;
  }

  #deliver(contents: EtcdStoreContents): void {
    const { snapshot, unleased } = contents.read();
    this.#listener?.onSnapshot(snapshot);
    if (unleased !== undefined && unleased !== this.#unleased) {
      this.#listener?.onWarning(`skipped the etcd record ${quote(unleased)}, which has no lease: delete it`);
    }
    this.#unleased = unleased;
    if (!this.#versionsChecked) void this.#checkVersions();
  }

  #setProblem(problem: string | null): void {
    if (problem === this.#problem) return;
    this.#problem = problem;
    this.#listener?.onProblem(problem);
  }

  async #checkVersions(): Promise<void> {
    this.#versionsChecked = true;
    const warning = versionWarning(await this.#client.versions());
    if (warning !== undefined) this.#listener?.onWarning(warning);
  }
}
