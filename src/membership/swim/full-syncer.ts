import { ANYONE, type GossipMessage } from './codec.ts';
import type { SyncReason } from './events.ts';
import { type Recipient, recipientAt } from './messenger.ts';
import { isLive } from './record.ts';
import type { RecordOrigin } from './state-machine.ts';
import type { SwimDeps } from './swim-deps.ts';

/** Syncs that this node may have under way, apart from its join. */
const MAX_SYNCS = 2;
/** While news spreads, checksums may differ for this many probe intervals, or for one a peer if that is more. */
const BUSY_PROBES = 20;
/** About this many nodes of a cluster look for lost ones in each probe interval. */
const HEALERS = 5;

type Merge = (message: GossipMessage, origin: RecordOrigin, from: string) => void;

/** @internal Full syncs, both ways: they mend what rumors missed, and bring the sides of a partition together. */
export class FullSyncer {
  readonly #deps: SwimDeps;
  readonly #merge: Merge;
  /** The ids of the peers with which a sync is under way, apart from the join's. */
  readonly #running = new Set<number>();
  /** When an ack last had this node's checksum, or a difference last led to a sync. */
  #agreedAt: number;
  /** Whether a node that has itself joined has sent its table. */
  #hasList = false;

  constructor(deps: SwimDeps, merge: Merge) {
    this.#deps = deps;
    this.#merge = merge;
    this.#agreedAt = deps.timers.now();
  }

  /** Gives the peer's answer, once it is merged. */
  async sync(peer: Recipient, reason: SyncReason): Promise<GossipMessage | undefined> {
    const { timers, recorder, events, messenger } = this.#deps;
    const address = peer.profile.gossip;
    const start = timers.now();
    recorder.counts.syncs++;
    const answer = await messenger.pushPull(peer);
    const ok = typeof answer !== 'string' && answer.type === 'state';
    const ms = timers.now() - start;
    if (ok) {
      // Only the first table is old news to the cluster. What a later one adds, the first peer may lack.
      this.#merge(answer, reason === 'join' && !this.#hasList && !messenger.joined ? 'join' : 'sync', address);
      this.#hasList ||= answer.joined;
      recorder.syncTime.add(ms);
    }
    events.emit('sync', { address, reason, ok, ms });
    return ok ? answer : undefined;
  }

  /** Syncs with the sender of an ack if checksums have differed for too long. */
  compareChecksum(ack: GossipMessage, from: string): void {
    const { table, messenger, timers, settings } = this.#deps;
    const now = timers.now();
    if (ack.checksum !== table.checksum) {
      const probes = ack.quiet && messenger.broadcasts.empty ? 1 : Math.max(BUSY_PROBES, table.peerCount);
      if (!ack.joined || now - this.#agreedAt < probes * settings.probeInterval) return;
      // Behind NAT, only the advertised address takes connections.
      this.#begin(table.get(ack.from) ?? recipientAt(from, ack.from), 'checksum');
    }
    this.#agreedAt = now;
  }

  /** Keeps pinging the addresses of the join list and of faulty members where no live node is known. */
  healPartitions(seeds: () => readonly string[]): void {
    const { table, timers, settings, random, pinger } = this.#deps;
    timers.after(settings.probeInterval, () => this.healPartitions(seeds));
    if (random() * (table.peerCount + 1) >= HEALERS) return;
    const live = new Set([table.self, ...table.peers()].map(({ profile }) => profile.gossip));
    for (const addresses of [seeds(), table.faulty().map(({ profile }) => profile.gossip)]) {
      const lost = addresses.filter((address) => !live.has(address));
      const address = lost[Math.floor(random() * lost.length)];
      if (address === undefined) continue;
      pinger.ping(recipientAt(address, ANYONE), [], 2 * settings.probeInterval, (ack) => {
        if (ack === undefined) return;
        const known = table.get(ack.from);
        if (known === undefined || !isLive(known)) this.#begin(recipientAt(address, ack.from), 'heal');
      });
    }
  }

  #begin(peer: Recipient, reason: SyncReason): void {
    if (this.#running.size >= MAX_SYNCS || this.#running.has(peer.id)) return;
    this.#running.add(peer.id);
    void this.sync(peer, reason).then(() => this.#running.delete(peer.id));
  }
}
