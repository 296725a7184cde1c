import { isDeepStrictEqual } from 'node:util';
import { parseAddress } from '../../common/address.ts';
import { type Clock, systemClock } from '../../common/clock.ts';
import { quote, SetupError } from '../../common/errors.ts';
import { KubernetesClient } from '../../kubernetes/client.ts';
import type { KubernetesCredentials } from '../../kubernetes/credentials.ts';
import { hasStatus } from '../../kubernetes/failures.ts';
import { ListWatcher } from '../../kubernetes/list-watcher.ts';
import { byName, CONFIG_MAPS, LEASES } from '../../kubernetes/resources.ts';
import { isPodRunning } from '../../kubernetes/running-pod.ts';
import type { kubernetesStoreSettings } from '../../kubernetes/settings.ts';
import type { PeerLocation } from '../../outage/registered-peer.ts';
import { answerTimeout } from '../../outage/timing.ts';
import type { Parsed } from '../../settings/setting.ts';
import type { Store, StoreLease, StoreListener, StoreSnapshot } from '../store.ts';
import {
  type ConfigMapObject,
  type ConfigMapSummary,
  summarizeConfigMap,
  writeAssignment,
} from './kubernetes-config-map.ts';
import { LeaseExpiry } from './kubernetes-expiry.ts';
import {
  KubernetesLease,
  type KubernetesStoreCalls,
  type LeaseObject,
  type LeaseSummary,
  STORE_LABEL,
  summarizeLease,
} from './kubernetes-lease.ts';

interface KubernetesStoreOptions extends Omit<Parsed<typeof kubernetesStoreSettings>, 'maxOutage'> {
  readonly credentials: KubernetesCredentials;
  readonly clock?: Clock;
}

type StoredAssignment = Pick<StoreSnapshot, 'assignment'>;

const MAX_LEASES = 4096;
/** The API server does more for a call than etcd, and is often further away. */
const SHORTEST_TIMEOUT = 2000;

/** Keeps the assignment in a ConfigMap, and each lease in a Lease. */
export class KubernetesStore implements Store {
  readonly description: string;
  readonly #options: KubernetesStoreOptions;
  readonly #client: KubernetesClient;
  readonly #calls: KubernetesStoreCalls;
  readonly #closing = new AbortController();
  readonly #configMaps: ListWatcher<ConfigMapObject, ConfigMapSummary>;
  readonly #leases: ListWatcher<LeaseObject, LeaseSummary>;
  readonly #expiry: LeaseExpiry;
  /** Unset once it is to hear no more. */
  #listener: StoreListener | undefined;
  /** As the ConfigMap's watch has it, as it was when the Leases were last asked for, and as it was for those in hand. */
  #latest: StoredAssignment | undefined;
  #listing: StoredAssignment | undefined;
  #listed: StoredAssignment | undefined;
  // What the listener has been told, so that it is told once.
  #snapshot: StoreSnapshot | undefined;
  #problem: string | null = null;
  #warning: string | null = null;
  /** When a failed call last led to new lists. A server that is overloaded must not get some for each. */
  #doubtedAt = Number.NEGATIVE_INFINITY;
  #closed: Promise<void> | undefined;

  constructor(options: KubernetesStoreOptions) {
    const { name, namespace, credentials, ttl, clock = systemClock } = options;
    const client = new KubernetesClient(credentials, namespace, Math.max(answerTimeout(ttl), SHORTEST_TIMEOUT));
    this.description = `ConfigMap ${quote(`${client.namespace}/${name}`)}`;
    this.#options = options;
    this.#client = client;
    this.#calls = { call: this.#call, clock, signal: this.#closing.signal, name };
    this.#expiry = new LeaseExpiry({ clock, remove: (lease, version) => this.#removeLease(lease, version) });
    const common = {
      ...{ client, clock, signal: this.#closing.signal },
      onProblem: () => this.#reportProblems(),
      onFatal: (error: SetupError) => {
        this.#listener?.onFatal(error);
        this.#listener = undefined;
      },
    };
    this.#configMaps = new ListWatcher({
      ...{ ...common, resource: CONFIG_MAPS, selector: byName(name), maxItems: 1 },
      read: summarizeConfigMap,
      onChange: () => this.#noteConfigMap(),
    });
    this.#leases = new ListWatcher({
      ...{ ...common, resource: LEASES, selector: { labelSelector: `${STORE_LABEL}=${name}` }, maxItems: MAX_LEASES },
      read: summarizeLease,
      onListing: () => {
        this.#listing = this.#latest;
      },
      onChange: (changed) => {
        if (changed === undefined) this.#listed = this.#listing;
        this.#noteLeases();
      },
    });
  }

  async start(listener: StoreListener): Promise<void> {
    if (this.#closing.signal.aborted) return;
    this.#listener = listener;
    await this.#configMaps.start();
    await this.#leases.start();
  }

  async write(text: string, over: string | undefined): Promise<boolean> {
    const isWritten = await writeAssignment(this.#calls, text, over, this.#configMap);
    // In case the watch has stalled, and will not bring what was written in its place.
    if (!isWritten) this.#configMaps.listAgain();
    return isWritten;
  }

  lease(holder: string, text: string): Promise<StoreLease> {
    return KubernetesLease.create(this.#calls, holder, text, this.#options.ttl);
  }

  async isGone({ pod, address }: PeerLocation): Promise<boolean> {
    const parsed = parseAddress(address);
    if (pod === undefined || parsed.kind !== 'tcp') return false;
    try {
      return !(await isPodRunning(this.#client, pod, parsed.host, this.#closing.signal));
    } catch (error) {
      if (error instanceof SetupError) this.#warnOnce(`cannot tell whether a gateway's pod is gone: ${error.message}`);
      return false;
    }
  }

  close(): Promise<void> {
    this.#listener = undefined;
    this.#closing.abort(new Error(`the store at ${this.description} is closed`));
    this.#expiry.reset();
    this.#closed ??= this.#client.close();
    return this.#closed;
  }

  get #configMap(): ConfigMapSummary | undefined {
    return this.#configMaps.items?.get(this.#options.name);
  }

  /** A call that gets no proper answer may be the first sign of an outage, since a watch can hang without a word. */
  readonly #call: KubernetesClient['call'] = async (verb, call) => {
    try {
      return await this.#client.call(verb, call);
    } catch (error) {
      if (!(error instanceof SetupError || hasStatus(error, 404, 409))) this.#doubtServer();
      throw error;
    }
  };

  #doubtServer(): void {
    this.#expiry.reset();
    const now = this.#calls.clock.now();
    if (now < this.#doubtedAt + SHORTEST_TIMEOUT) return;
    this.#doubtedAt = now;
    this.#leases.listAgain();
    this.#configMaps.listAgain();
  }

  /** Two watches have no order between them, so an assignment is given out only with Leases that were listed after it. */
  #noteConfigMap(): void {
    const latest = { assignment: this.#configMap?.assignment };
    if (isDeepStrictEqual(latest, this.#latest)) return;
    this.#latest = latest;
    this.#leases.listAgain();
  }

  #noteLeases(): void {
    const items = this.#leases.items ?? new Map<string, LeaseSummary>();
    this.#expiry.setLeases(items);
    if (this.#listed === undefined) return;
    const leases = new Map(Array.from(items.values(), ({ holder, text }) => [holder, text]));
    const snapshot = { ...this.#listed, leases };
    // A renewal changes nothing that the listener sees.
    if (isDeepStrictEqual(snapshot, this.#snapshot)) return;
    this.#snapshot = snapshot;
    this.#listener?.onSnapshot(snapshot);
  }

  async #removeLease(name: string, resourceVersion: string): Promise<void> {
    const body = { preconditions: { resourceVersion } };
    try {
      await this.#call('delete', { resource: LEASES, name, body, signal: this.#closing.signal });
    } catch (error) {
      if (error instanceof SetupError) this.#warnOnce(`a gateway that has died stays listed: ${error.message}`);
      // The watch is behind, or has stalled.
      else this.#leases.listAgain();
    }
  }

  #warnOnce(warning: string): void {
    if (warning === this.#warning || this.#listener === undefined) return;
    this.#warning = warning;
    this.#listener.onWarning(warning);
  }

  #reportProblems(): void {
    if (this.#leases.problem !== null) this.#expiry.reset();
    const problem = this.#configMaps.problem ?? this.#leases.problem;
    if (problem === this.#problem) return;
    this.#problem = problem;
    this.#listener?.onProblem(problem);
  }
}
