import type { MessageFields } from './network.ts';
import { type OutageStatus, PromiseCollector, type PromiseCollectorDeps } from './promise-collector.ts';
import { PromiseGiver, type PromiseGiverDeps } from './promise-giver.ts';
import type { RegisteredPeer } from './registered-peer.ts';
import { answerTimeout } from './timing.ts';

interface OutageModeDeps extends PromiseCollectorDeps, Pick<PromiseGiverDeps, 'isGone'> {
  /** Whether a peer with that `view` has heard of every change that this node has. */
  isCurrent(view: string): boolean;
}

/**
 * Lets the nodes that a store lists go on serving while it is down, with one owner a key.
 *
 * A node's keys are given away only once it is off the list of registered nodes. It serves while it has its lease, or
 * while every other node on that list promises not to take it off. So a node that it knows can take it off as soon as its
 * lease is gone and that node's own promise has run out. A node that it may not know has to find it gone, or wait until
 * `maxOutage` has passed.
 */
export class OutageMode {
  readonly #deps: OutageModeDeps;
  readonly #collector: PromiseCollector;
  readonly #giver: PromiseGiver;

  constructor(deps: OutageModeDeps) {
    this.#deps = deps;
    this.#collector = new PromiseCollector(deps);
    this.#giver = new PromiseGiver(deps);
    deps.network.serve('promise', (from, fields) => this.#answer(from, fields));
  }

  get status(): OutageStatus {
    return this.#collector.status;
  }

  /** This node may serve now, on its lease or on promises. */
  get isValid(): boolean {
    return this.#collector.isValid;
  }

  /** Its lease is being renewed on time. */
  get hasStore(): boolean {
    return this.#collector.hasStore;
  }

  /** Every other registered node. `mayAsk` is false while this node is not on that list, or beside one that never promises. */
  setPeers(peers: readonly RegisteredPeer[], mayAsk: boolean): void {
    this.#collector.setPeers(peers, mayAsk);
    this.#giver.setPeers(peers);
  }

  /** Call for each renewal of the lease under which this node is listed. `requestedAt` is when it was sent. */
  renewed(requestedAt: number, validUntil: number): void {
    this.#collector.renewed(requestedAt, validUntil);
  }

  /** Asks without waiting for the next turn, as after catching up with a peer that had refused. */
  askNow(): void {
    this.#collector.ask();
  }

  /** That peer has said that it takes nobody off the list any more. */
  hasResigned(id: string): boolean {
    return this.#collector.hasResigned(id);
  }

  /** The peers that may be taken off the list now. */
  removable(): RegisteredPeer[] {
    return this.#giver.removable();
  }

  /** Call in the same turn as `removable`, before the write. That must fail if the peer's entry has changed since. */
  willRemove(peer: RegisteredPeer): void {
    this.#giver.willRemove(peer);
  }

  /** The `Clock.now()` at which a silent peer that may not know this node becomes removable. Undefined while leased. */
  outageEndOf(id: string): number | undefined {
    return this.#giver.outageEndOf(id);
  }

  /** Call before the port closes. This node takes nobody off the list from now on, so peers need its promise no more. */
  async resign(): Promise<void> {
    const { network, ttl } = this.#deps;
    // All are told, since the store may fail before it shows that this node has gone. Only those in need are waited for.
    const told = this.#giver.resign().map(({ peer, isAsking }) => {
      const answered = network.call(peer, 'promise', { type: 'resign' }, answerTimeout(ttl));
      return isAsking || !this.hasStore ? answered : undefined;
    });
    await Promise.all(told);
  }

  close(): void {
    this.#giver.resign();
    this.#collector.close();
  }

  #answer(from: string, { type, ttl, view, serving }: MessageFields): MessageFields {
    if (type === 'resign') this.#collector.resigned(from);
    if (type !== 'ask') return {};
    if (typeof ttl !== 'number' || !(ttl > 0) || typeof view !== 'string') throw new Error('the ask is malformed');
    // While the store is up, promises to a node that has fallen behind or stopped would only hold up the others.
    const isInTheWay = this.hasStore && !(serving === true && this.#deps.isCurrent(view));
    return { promised: !isInTheWay && this.#giver.promise(from, ttl) };
  }
}
