import { type Channel, type Peer, peerAt } from './channel.ts';
import { ANYONE, type Message } from './codec.ts';
import type { Context } from './context.ts';
import type { SyncReason } from './events.ts';
import type { Pings } from './pings.ts';
import { isLive } from './record.ts';
import type { Via } from './roster.ts';

/** Syncs that this node may have under way, apart from its join. */
const MAX_SYNCS = 2;
/** While news keeps coming checksums differ anyway. They may for this many probes, or one for each node if more. */
const BUSY_PROBES = 20;
/** About this many nodes of a cluster look for lost ones in each probe interval. */
const HEALERS = 5;

type Merge = (message: Message, via: Via, from: string) => void;

/** @internal Full syncs, both ways: they mend what rumors missed, and bring the sides of a partition together. */
export class Syncer {
  readonly #context: Context;
  readonly #channel: Channel;
  readonly #pings: Pings;
  readonly #merge: Merge;
  readonly #running = new Set<number>();
  #agreedAt: number;
  #hasList = false;

  constructor(context: Context, channel: Channel, pings: Pings, merge: Merge) {
    this.#context = context;
    this.#channel = channel;
    this.#pings = pings;
    this.#merge = merge;
    this.#agreedAt = context.timers.now();
  }

  /** Gives the peer's answer, once it is merged. */
  async sync(peer: Peer, reason: SyncReason): Promise<Message | undefined> {
    const { timers, meter, events } = this.#context;
    const address = peer.profile.gossip;
    const start = timers.now();
    meter.counts.syncs++;
    const answer = await this.#channel.swapTables(peer);
    const ok = typeof answer !== 'string' && answer.type === 'state';
    const ms = timers.now() - start;
    if (ok) {
      this.#merge(answer, reason === 'join' && !this.#hasList && !this.#channel.joined ? 'join' : 'sync', address);
      this.#hasList ||= answer.joined;
      meter.syncTime.add(ms);
    }
    events.emit('sync', { address, reason, ok, ms });
    return ok ? answer : undefined;
  }

  /** Compares checksums with the sender of an ack. */
  compare(ack: Message, from: string): void {
    const { table, rumors, timers, settings } = this.#context;
    const now = timers.now();
    if (ack.checksum !== table.checksum) {
      const probes = ack.quiet && rumors.empty ? 1 : Math.max(BUSY_PROBES, table.peerCount);
      if (!ack.joined || now - this.#agreedAt < probes * settings.probeInterval) return;
      // Behind NAT, only the advertised address takes connections.
      this.#begin(table.get(ack.from) ?? peerAt(from, ack.from), 'checksum');
    }
    this.#agreedAt = now;
  }

  /** Keeps pinging the addresses of the join list and of faulty members where no live node is known. */
  heal(seeds: () => readonly string[]): void {
    const { table, timers, settings, random } = this.#context;
    timers.after(settings.probeInterval, () => this.heal(seeds));
    if (random() * (table.peerCount + 1) >= HEALERS) return;
    const live = new Set([table.self, ...table.peers()].map(({ profile }) => profile.gossip));
    for (const addresses of [seeds(), table.faulty().map(({ profile }) => profile.gossip)]) {
      const lost = addresses.filter((address) => !live.has(address));
      const address = lost[Math.floor(random() * lost.length)];
      if (address === undefined) continue;
      this.#pings.ping(peerAt(address, ANYONE), [], 2 * settings.probeInterval, (ack) => {
        if (ack === undefined) return;
        const known = table.get(ack.from);
        if (known === undefined || !isLive(known)) this.#begin(peerAt(address, ack.from), 'heal');
      });
    }
  }

  #begin(peer: Peer, reason: SyncReason): void {
    if (this.#running.size >= MAX_SYNCS || this.#running.has(peer.id)) return;
    this.#running.add(peer.id);
    void this.sync(peer, reason).then(() => this.#running.delete(peer.id));
  }
}
