import { RangeSet } from '../../ring/ranges.ts';
import { Ring } from '../../ring/ring.ts';
import type { HandoffClient } from './client.ts';
import { type HandoffView, isGone, type MemberDeps } from './controller.ts';
import { MAX_REFERRALS } from './messages.ts';

/** A node that might hold keys. It is known by its address, as a referral gives no name. */
export interface KnownPeer {
  readonly address: string;
  /** The latest etcd revision at which it is known to have been alive. */
  aliveAt: number;
  /** Counts its asks and the referrals to it. A probe's "idle" is out of date if this rose while it was under way. */
  signsOfLife: number;
  /** It has asked since the view called it dead, so it is waited for after all. */
  revived: boolean;
  /** That of its last message, and when that was first another than before. */
  instance: string | undefined;
  restartedAt: number;
  /** Set while it is an outsider that is being probed. */
  stopProbe: (() => void) | undefined;
}

interface PeerDirectoryDeps extends MemberDeps {
  readonly ownAddress: string;
  readonly client: HandoffClient;
}

/** Nodes off the ring that are remembered at once. */
const MAX_OUTSIDERS = 4096;
const PROBE_INTERVAL = 1000;

/**
 * Who might hold keys, and so must be asked: the ring's members, and outsiders. Those are nodes that have left the
 * ring, or that this node's list does not show yet. An outsider is probed until it is idle or out of reach.
 * With etcd nobody is probed: every live record is asked, and a node is forgotten only when its record is gone.
 */
export class PeerDirectory {
  readonly #deps: PeerDirectoryDeps;
  /** By address: everybody who must be asked. */
  readonly #peers = new Map<string, KnownPeer>();
  /** The addresses on the present ring. */
  #members = new Set<string>();
  /** Those, and the addresses that may be on a ring of their own. They are never forgotten for being idle. */
  #owners = new Set<string>();
  /** The addresses of the ringhop nodes that the view shows as running, on the ring or not. */
  #live = new Set<string>();
  /** The addresses that the view has only as `faulty` or `tombstone`. */
  #dead = new Set<string>();
  #view: HandoffView | undefined;
  /** The ring before the last change, which peers that lag behind still have. */
  #previousRing: Ring | undefined;

  constructor(deps: PeerDirectoryDeps) {
    this.#deps = deps;
  }

  get peers(): KnownPeer[] {
    return [...this.#peers.values()];
  }

  setView(view: HandoffView): void {
    const wasLive = this.#live;
    if (view.ring.checksum !== this.#view?.ring.checksum)
      this.#previousRing = this.#view?.ring ?? this.#ringBeforeJoining(view.ring);
    this.#view = view;
    this.#members = new Set(view.ring.members.map(({ address }) => address));
    this.#owners = new Set(this.#members);
    for (const { address, mayOwnKeys } of view.records) if (mayOwnKeys) this.#owners.add(address);
    this.#live = new Set(this.#members);
    this.#dead = new Set();
    for (const record of view.records) (isGone(record) ? this.#dead : this.#live).add(record.address);
    for (const { address, plain } of view.records) if (plain) this.#live.delete(address);
    for (const address of this.#live) {
      this.#dead.delete(address);
      // A record off the ring is added only when first seen, as it may be of a member that is still draining.
      const matters = this.#deps.fenced || this.#owners.has(address) || !wasLive.has(address);
      const peer = matters ? this.#add(address) : this.#peers.get(address);
      if (peer === undefined) continue;
      peer.aliveAt = Math.max(peer.aliveAt, view.revision ?? 0);
      peer.revived = false;
    }
    for (const peer of this.#peers.values()) {
      if (this.isDead(peer)) this.#forget(peer);
      else this.#updateProbe(peer);
    }
  }

  /** With etcd a missing record proves it only in a view as new as the peer's last ask: an older one may predate it. */
  isDead({ address, aliveAt, revived, restartedAt }: KnownPeer): boolean {
    if (this.#deps.fenced) return !this.#live.has(address) && (this.#view?.revision ?? -1) >= aliveAt;
    // Word of a death may be about the process before the one that runs there now.
    const hasJustRestarted = this.#deps.clock.now() < restartedAt + this.#deps.options().timeout;
    return this.#dead.has(address) && !revived && !hasJustRestarted;
  }

  /** Call for every ask that is accepted, and every reply. */
  noteInstance(address: string, instance: string): void {
    const peer = this.#peers.get(address);
    if (peer === undefined) return;
    if (instance !== (peer.instance ?? instance)) peer.restartedAt = this.#deps.clock.now();
    peer.instance = instance;
  }

  knows(address: string): boolean {
    return address === this.#deps.ownAddress || this.#peers.has(address);
  }

  /** A node has asked, so it means to own something. False if there is no room to remember it. */
  noteAsk(address: string, revision: number): boolean {
    if (!this.knows(address) && this.#isFull()) return false;
    const peer = this.#add(address);
    if (peer === undefined) return true;
    peer.signsOfLife++;
    peer.aliveAt = Math.max(peer.aliveAt, revision);
    peer.revived = this.#dead.has(address);
    this.#updateProbe(peer);
    return true;
  }

  /** Another node has named this one. Returns it if it is worth asking. */
  noteReferral(address: string): KnownPeer | undefined {
    if (!this.knows(address) && (this.#dead.has(address) || this.#isFull())) return undefined;
    const peer = this.#add(address);
    if (peer === undefined) return undefined;
    peer.signsOfLife++;
    this.#updateProbe(peer);
    return peer;
  }

  /** Whom an asker should ask as well, less those it knows. With etcd the order of revisions makes that needless. */
  referrals(known: readonly string[]): string[] {
    if (this.#deps.fenced) return [];
    const sameRing = this.#view !== undefined && known.includes(this.#view.ring.checksum);
    const addresses = [...this.#peers.keys()].filter((address) => !(sameRing && this.#members.has(address)));
    return addresses.slice(0, MAX_REFERRALS);
  }

  /** Checksums of the rings whose members are all asked anyway, the present one first. */
  knownRings(): string[] {
    const allAsked = this.#previousRing?.members.every(({ address }) => this.knows(address));
    return [this.#view?.ring, allAsked ? this.#previousRing : undefined].flatMap((ring) => ring?.checksum ?? []);
  }

  close(): void {
    for (const peer of this.#peers.values()) this.#forget(peer);
  }

  /** The ring that the others most likely still have. Naming it spares each of them a list of all its members. */
  #ringBeforeJoining(ring: Ring): Ring {
    const others = ring.members.filter(({ address }) => address !== this.#deps.ownAddress);
    return Ring.build(ring.spec, others, ring);
  }

  #isFull(): boolean {
    return this.#peers.size >= this.#live.size + MAX_OUTSIDERS;
  }

  /** Returns undefined for this node's own address. */
  #add(address: string): KnownPeer | undefined {
    if (!this.knows(address)) {
      const unheard = { aliveAt: 0, signsOfLife: 0, instance: undefined, restartedAt: Number.NEGATIVE_INFINITY };
      this.#peers.set(address, { address, ...unheard, revived: false, stopProbe: undefined });
    }
    return this.#peers.get(address);
  }

  #forget(peer: KnownPeer): void {
    peer.stopProbe?.();
    this.#peers.delete(peer.address);
  }

  #updateProbe(peer: KnownPeer): void {
    if (this.#deps.fenced || this.#owners.has(peer.address)) {
      peer.stopProbe?.();
      peer.stopProbe = undefined;
    } else if (peer.stopProbe === undefined) {
      this.#probeLater(peer, this.#deps.clock.now());
    }
  }

  #probeLater(peer: KnownPeer, lastHeard: number): void {
    const { clock, client, options } = this.#deps;
    const timer = clock.after(PROBE_INTERVAL, () => {
      const { signsOfLife } = peer;
      peer.stopProbe = client.ask(peer.address, RangeSet.EMPTY, 'wait', (result) => {
        const silent = result === 'fault' && clock.now() - lastHeard > options().timeout;
        const holdsNothing = typeof result === 'string' ? result === 'refused' || silent : result.idle;
        if (holdsNothing && peer.signsOfLife === signsOfLife) this.#forget(peer);
        else this.#probeLater(peer, result === 'fault' ? lastHeard : clock.now());
      });
    });
    peer.stopProbe = () => timer.cancel();
  }
}
