import type { Clock, Timer } from '../common/clock.ts';
import type { NodeNetwork } from './network.ts';
import type { RegisteredPeer } from './registered-peer.ts';
import { answerTimeout, renewalInterval, TRUSTED_PART } from './timing.ts';

/** `ttl` is this node's own. */
export interface PromiseGiverDeps {
  readonly clock: Clock;
  readonly network: NodeNetwork;
  readonly ttl: number;
  /** A second way to find that a peer has ended, for one that does not answer at all. */
  isGone?(peer: RegisteredPeer): Promise<boolean> | undefined;
  /** `removable` may differ. */
  changed(): void;
}

interface WatchedPeer {
  peer: RegisteredPeer;
  /** When this node first saw that the peer knows it, and that the peer's lease was gone. */
  knowsUsAt: number | undefined;
  lapsedAt: number | undefined;
  /** When this node first saw that lease. */
  readonly seenAt: number;
  nextProbeAt: number;
  /** A probe has found that its process has ended. */
  gone: boolean;
}

/** How often, in ms, peers without a lease are looked at. */
const CHECK_INTERVAL = 200;
/** Of promises, and of removed peers. There is room for one of each for every member that a list may have. */
const MAX_REMEMBERED = 20_000;

/**
 * Decides when a peer whose lease is gone has certainly stopped serving, so that it may be taken off the list. A promise
 * is this node's word that it will not do that for a while.
 */
export class PromiseGiver {
  readonly #deps: PromiseGiverDeps;
  #watched = new Map<string, WatchedPeer>();
  /** By id: when the last promise runs out. The asker need not be on this node's list, which may be behind. */
  readonly #promised = new Map<string, number>();
  /** By id: peers that this node may have taken off the list. They must not serve on its word again. */
  readonly #removed = new Map<string, { readonly lease: string; readonly forgetAt: number }>();
  #timer: Timer | undefined;
  #resigned = false;

  constructor(deps: PromiseGiverDeps) {
    this.#deps = deps;
  }

  setPeers(peers: readonly RegisteredPeer[]): void {
    const now = this.#deps.clock.now();
    const watch = (peer: RegisteredPeer): WatchedPeer => {
      const known = this.#watched.get(peer.id);
      const fresh = {
        peer,
        knowsUsAt: known?.knowsUsAt,
        lapsedAt: undefined,
        seenAt: now,
        nextProbeAt: now,
        gone: false,
      };
      const watched: WatchedPeer = known?.peer.lease === peer.lease ? known : fresh;
      watched.peer = peer;
      watched.knowsUsAt = peer.knowsUs ? (watched.knowsUsAt ?? now) : undefined;
      watched.lapsedAt = peer.leased ? undefined : (watched.lapsedAt ?? now);
      if (this.#removed.get(peer.id)?.lease !== peer.lease) this.#removed.delete(peer.id);
      return watched;
    };
    this.#watched = new Map(peers.map((peer) => [peer.id, watch(peer)]));
    this.#checkLapsed();
  }

  /** Promises not to take that node off the list for `ms`. False if it cannot. */
  promise(id: string, ms: number): boolean {
    const now = this.#deps.clock.now();
    if (this.#removed.has(id)) return false;
    if (!this.#promised.has(id)) {
      for (const [other, until] of this.#promised) if (until <= now) this.#promised.delete(other);
      if (this.#promised.size >= MAX_REMEMBERED) return false;
    }
    this.#promised.set(id, Math.max(now + ms, this.#promised.get(id) ?? now));
    return true;
  }

  /** The peers that have certainly stopped serving. Call `willRemove` before acting on it. */
  removable(): RegisteredPeer[] {
    const now = this.#deps.clock.now();
    for (const [id, { forgetAt }] of this.#removed) if (forgetAt <= now) this.#removed.delete(id);
    if (this.#resigned || this.#removed.size >= MAX_REMEMBERED) return [];
    return [...this.#watched.values()].filter((watched) => this.#hasStopped(watched)).map(({ peer }) => peer);
  }

  /** A write that is never answered may still take effect, so the promises end before it is sent. */
  willRemove({ id, lease, maxOutage }: RegisteredPeer): void {
    this.#removed.set(id, { lease, forgetAt: this.#deps.clock.now() + maxOutage / TRUSTED_PART });
  }

  /** The `Clock.now()` at which that peer's `maxOutage` has certainly passed. Undefined while it has its lease. */
  outageEndOf(id: string): number | undefined {
    const watched = this.#watched.get(id);
    return watched?.lapsedAt === undefined ? undefined : watched.lapsedAt + watched.peer.maxOutage / TRUSTED_PART;
  }

  /** Never names a peer as removable again. Returns the peers that can be told so, and whether each needs it now. */
  resign(): { readonly peer: RegisteredPeer; readonly isAsking: boolean }[] {
    const now = this.#deps.clock.now();
    this.#resigned = true;
    this.#timer?.cancel();
    return [...this.#watched.values()]
      .filter(({ peer }) => !this.#removed.has(peer.id))
      .map(({ peer }) => ({ peer, isAsking: !peer.leased || (this.#promised.get(peer.id) ?? now) > now }));
  }

  #hasStopped({ peer, knowsUsAt, lapsedAt, seenAt, gone }: WatchedPeer): boolean {
    const now = this.#deps.clock.now();
    if (lapsedAt === undefined || now < (this.#promised.get(peer.id) ?? now)) return false;
    // Promises that it collected before it knew this node are good for one more `ttl`.
    if (knowsUsAt !== undefined && now >= knowsUsAt + peer.ttl) return true;
    // One that is draining refuses connections too, and needs a moment for a new lease if the store has just come back.
    return (gone && now >= seenAt + peer.ttl / 2) || now >= lapsedAt + peer.maxOutage / TRUSTED_PART;
  }

  #checkLapsed(): void {
    const { clock, changed } = this.#deps;
    const lapsed = [...this.#watched.values()].filter(({ lapsedAt }) => lapsedAt !== undefined);
    if (this.#resigned || lapsed.length === 0) return;
    for (const watched of lapsed) {
      const isAsking = clock.now() < (this.#promised.get(watched.peer.id) ?? Number.NEGATIVE_INFINITY);
      if (clock.now() >= watched.nextProbeAt && !isAsking && !this.#hasStopped(watched)) void this.#probe(watched);
    }
    this.#timer ??= clock.after(CHECK_INTERVAL, () => {
      this.#timer = undefined;
      this.#checkLapsed();
      changed();
    });
  }

  async #probe(watched: WatchedPeer): Promise<void> {
    const { clock, network, ttl, isGone, changed } = this.#deps;
    watched.nextProbeAt = Number.POSITIVE_INFINITY;
    const answer = await network.call(watched.peer, 'promise', { type: 'probe' }, answerTimeout(ttl));
    watched.gone = 'gone' in answer && (answer.gone || (await isGone?.(watched.peer)) === true);
    watched.nextProbeAt = clock.now() + renewalInterval(ttl);
    if (watched.gone && !this.#resigned) changed();
  }
}
