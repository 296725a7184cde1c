import { isDeepStrictEqual } from 'node:util';
import type { Clock } from '../common/clock.ts';
import { messageOf, SetupError } from '../common/errors.ts';
import { pause } from '../common/waiting.ts';
import type { KubernetesClient, KubernetesEvent } from './client.ts';
import { hasStatus } from './failures.ts';
import type { KubernetesList, KubernetesObject, KubernetesResource } from './resources.ts';

interface ListWatcherDeps<Resource, Item> {
  readonly client: KubernetesClient;
  readonly clock: Clock;
  readonly signal: AbortSignal;
  readonly resource: KubernetesResource;
  readonly selector: { readonly labelSelector?: string; readonly fieldSelector?: string };
  readonly maxItems: number;
  /** Keeps what matters of an object. `previous` is the last item of that name. */
  read(object: Resource, previous: Item | undefined): Item;
  /** The list that is about to be asked for has all that was written before now. */
  onListing?(): void;
  /** After events, with the names of the items that differ. After a list, with none. */
  onChange(changed?: readonly string[]): void;
  /** `problem` differs. */
  onProblem(): void;
  /** The API server was down at the start, and now refuses this node in a way that would have stopped it. */
  onFatal(error: SetupError): void;
}

/** A page is parsed in one go, and holds up requests meanwhile. */
const PAGE_SIZE = 250;
const FIRST_RETRY = 50;
const LONGEST_RETRY = 2000;
/** A watch that lasts this long has worked. One that ends sooner is not begun again at once. */
const STEADY_WATCH = 1000;
/** An API server that is starting refuses everybody until it has read its Roles. */
const STARTING_TIME = 10_000;
const GONE = 410;

/** Lists the objects that a selector names, and watches from there. After any failure it lists again. */
export class ListWatcher<Resource extends KubernetesObject, Item> {
  /** By name. Undefined until the first list. The last one stands while there is a problem. */
  items: ReadonlyMap<string, Item> | undefined;
  problem: string | null = null;
  readonly #deps: ListWatcherDeps<Resource, Item>;
  /** Ends the present watch, or the pause after it. */
  #round = new AbortController();
  #isListing = false;
  #mustList = false;
  #retry = FIRST_RETRY;
  /** Since when every try has met a SetupError. */
  #refusedAt: number | undefined;
  /** Settles `start`, once. */
  #started: { resolve(): void; reject(error: Error): void } | undefined;

  constructor(deps: ListWatcherDeps<Resource, Item>) {
    this.#deps = deps;
    deps.signal.addEventListener('abort', () => this.#round.abort());
  }

  /** Tries once, so that wrong credentials or a missing permission stop the start. It goes on trying for anything else. */
  start(): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#started = { resolve, reject };
      void this.#run().then(resolve);
    });
  }

  /** Gives up the present watch for a new list. A list that is under way is finished first. */
  listAgain(): void {
    this.#mustList = true;
    if (!this.#isListing) this.#round.abort();
  }

  async #run(): Promise<void> {
    const { clock, signal } = this.#deps;
    while (!signal.aborted) {
      const round = new AbortController();
      this.#round = round;
      try {
        await this.#listAndWatch(round.signal);
      } catch (error) {
        this.#isListing = false;
        if (round.signal.aborted) continue;
        if (error instanceof SetupError && this.#started) return this.#started.reject(error);
        this.#noteFailure(error);
        // Spread out, so that a restarted server does not get every list at once.
        await pause(clock, this.#retry * (0.5 + Math.random() / 2), round.signal);
        this.#retry = Math.min(this.#retry * 2, LONGEST_RETRY);
      }
      round.abort();
    }
  }

  /** Resolves when a new list is wanted. */
  async #listAndWatch(signal: AbortSignal): Promise<void> {
    const { client, clock, resource, selector, onListing, onChange } = this.#deps;
    const watchFrom = (resourceVersion: string) =>
      client.watch<Resource>({ resource, query: { ...selector, resourceVersion }, signal });
    this.#isListing = true;
    this.#mustList = false;
    onListing?.();
    let { items, version } = await this.#list(signal);
    // The list is given out only now, so that a missing permission to watch stops the start.
    let watch = await watchFrom(version);
    signal.throwIfAborted();
    this.items = items;
    onChange();
    this.#isListing = false;
    this.#setProblem(null);
    while (!this.#mustList) {
      const steadyAt = clock.now() + STEADY_WATCH;
      try {
        for await (const events of watch) {
          signal.throwIfAborted();
          const changed = this.#apply(items, events);
          if (changed.length > 0) onChange(changed);
          version = events.at(-1)?.object.metadata.resourceVersion ?? version;
        }
      } finally {
        if (clock.now() >= steadyAt) this.#retry = FIRST_RETRY;
      }
      if (clock.now() < steadyAt) await pause(clock, FIRST_RETRY, signal);
      watch = await watchFrom(version);
    }
  }

  async #list(signal: AbortSignal): Promise<{ items: Map<string, Item>; version: string }> {
    const { client, resource, selector, read } = this.#deps;
    const items = new Map<string, Item>();
    for (let next: string | undefined; ; ) {
      // Without a resourceVersion the list is the latest. With one, a server that lags could take a node back in time.
      const query = { ...selector, limit: `${PAGE_SIZE}`, continue: next };
      const page = await client.call<KubernetesList<Resource>>('list', { resource, query, signal });
      if (!page?.metadata?.resourceVersion) throw new Error(`the server's reply is not a list of ${resource.plural}`);
      for (const object of page.items ?? []) {
        this.#put(items, object.metadata.name, read(object, this.items?.get(object.metadata.name)));
      }
      next = page.metadata.continue;
      if (!next) return { items, version: page.metadata.resourceVersion };
    }
  }

  /** Returns the names of the items that differ. */
  #apply(items: Map<string, Item>, events: readonly KubernetesEvent<Resource>[]): string[] {
    const changed: string[] = [];
    for (const { type, object } of events) {
      if (type === 'BOOKMARK') continue;
      const { name } = object.metadata;
      const previous = items.get(name);
      const item = type === 'DELETED' ? undefined : this.#deps.read(object, previous);
      if (isDeepStrictEqual(item, previous)) continue;
      changed.push(name);
      if (item === undefined) items.delete(name);
      else this.#put(items, name, item);
    }
    return changed;
  }

  #put(items: Map<string, Item>, name: string, item: Item): void {
    const { maxItems, resource } = this.#deps;
    if (items.size >= maxItems && !items.has(name)) throw new Error(`there are over ${maxItems} ${resource.plural}`);
    items.set(name, item);
  }

  #noteFailure(error: unknown): void {
    const { clock, onFatal } = this.#deps;
    // The history from that version is gone, which is routine.
    if (!hasStatus(error, GONE) || this.#retry === LONGEST_RETRY) this.#setProblem(messageOf(error));
    this.#refusedAt = error instanceof SetupError ? (this.#refusedAt ?? clock.now()) : undefined;
    const isLasting = clock.now() >= (this.#refusedAt ?? Number.POSITIVE_INFINITY) + STARTING_TIME;
    if (isLasting && this.items === undefined) onFatal(error as SetupError);
  }

  #setProblem(problem: string | null): void {
    this.#started?.resolve();
    this.#started = undefined;
    if (problem === this.problem) return;
    this.problem = problem;
    this.#deps.onProblem();
  }
}
