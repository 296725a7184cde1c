import type { Timer } from '../../common/clock.ts';
import { BroadcastQueue } from './broadcast-queue.ts';
import {
  ANYONE,
  decodeMessage,
  encodedSize,
  encodeMessage,
  type GossipMessage,
  HEADER_BYTES,
  type MessageType,
} from './codec.ts';
import type { GossipDeps } from './gossip-deps.ts';
import type { NodeTable } from './node-table.ts';
import type { NodeRecord } from './record.ts';
import { ReplayGuard, SEAL_BYTES } from './sealer.ts';
import type { RejectReason } from './stats.ts';
import { MAX_DATAGRAM_BYTES, type StreamFailure } from './transport.ts';

/** @internal The part of a NodeRecord that is needed to send it a message. */
export interface Recipient {
  readonly id: number;
  readonly profile: { readonly gossip: string };
}

/** @internal For a node that may not be in the table. */
export const recipientAt = (gossip: string, id: number): Recipient => ({ id, profile: { gossip } });

const DATAGRAM_RECORD_BYTES = MAX_DATAGRAM_BYTES - SEAL_BYTES - HEADER_BYTES;
/** Enough for a full sync of a large table over a slow link. */
const SYNC_TIMEOUT = 10_000;
/** @internal News that starts at this node goes straight to this many peers. Gossip takes it to the rest. */
export const DIRECT_PEERS = 32;
// memberlist's fan-out, at twice its rate.
const FAN_OUT = 3;
const GOSSIP_INTERVAL = 100;

/** @internal Sends and receives messages: addresses, numbers, seals and counts them, and piggybacks news on them. */
export class Messenger {
  readonly broadcasts = new BroadcastQueue();
  /** Whether the join has ended. Every message says so, which tells peers that this node's table is the cluster's. */
  joined = false;
  /** When the last valid message came, from anyone. */
  heardAt = -Infinity;
  readonly #deps: GossipDeps;
  readonly #table: NodeTable;
  readonly #replays: ReplayGuard;
  /** The number of the last message sent, by which its recipient detects a replay. */
  #counter = 0;
  /** Whether a gossip round is scheduled. Rounds run only while there is news. */
  #gossiping = false;
  #closed = false;

  constructor(deps: GossipDeps, table: NodeTable) {
    this.#deps = deps;
    this.#table = table;
    this.#replays = new ReplayGuard(2 * deps.settings.maxMembers);
  }

  /** Sends `records`, in several datagrams if need be, and fills the room left with broadcasts. */
  send(to: Recipient, type: MessageType, seq = 0, records: readonly NodeRecord[] = []): void {
    let room = DATAGRAM_RECORD_BYTES;
    const load: NodeRecord[] = [];
    for (const record of records) {
      if (encodedSize(record) > room) break;
      room -= encodedSize(record);
      load.push(record);
    }
    const rest = records.slice(load.length);
    if (to.id !== ANYONE) load.push(...this.broadcasts.take(room, this.#table.peerCount + 1));
    if (type === 'gossip' && load.length === 0) return;
    this.#deps.transport.send(to.profile.gossip, this.encodeAndSeal(to.id, type, seq, load));
    if (rest.length > 0) this.send(to, 'gossip', 0, rest);
  }

  sendRecord(to: Recipient, record: NodeRecord): void {
    this.send(to, 'gossip', 0, [record]);
  }

  /** For news that starts at this node, which should not wait for a gossip round. */
  sendToPeers(record: NodeRecord): void {
    for (const peer of this.#table.sample(DIRECT_PEERS)) this.sendRecord(peer, record);
  }

  /** Queues news for the next messages, and starts gossip rounds, which spread it faster than probes alone would. */
  broadcast(record: NodeRecord): void {
    this.broadcasts.add(record);
    if (this.#gossiping) return;
    this.#gossiping = true;
    this.#deps.timers.after(0, () => this.#gossip());
  }

  /** Asks over TCP who listens at an address. */
  identify(address: string, timeout: number): Promise<GossipMessage | StreamFailure> {
    return this.#exchange(address, this.encodeAndSeal(ANYONE, 'ping'), timeout);
  }

  /** `gone` is evidence that the process has ended: nothing listens at its address, or another process does. */
  async checkOverTcp(peer: Recipient, timeout: number): Promise<'there' | 'gone' | 'unknown'> {
    const answer = await this.identify(peer.profile.gossip, timeout);
    if (typeof answer === 'string') return answer === 'refused' ? 'gone' : 'unknown';
    return answer.from === peer.id ? 'there' : 'gone';
  }

  /** Sends the whole table, for the peer's in return. */
  pushPull(peer: Recipient): Promise<GossipMessage | StreamFailure> {
    return this.#exchange(peer.profile.gossip, this.encodeAndSeal(peer.id, 'sync', 0, this.#table.all()), SYNC_TIMEOUT);
  }

  /** Holds an idle TCP connection to the peer. Cancel the result to close it. */
  watch(peer: Recipient, ended: () => void): Timer {
    return this.#deps.transport.hold(peer.profile.gossip, this.encodeAndSeal(peer.id, 'watch'), ended);
  }

  encodeAndSeal(to: number, type: MessageType, seq = 0, records: readonly NodeRecord[] = []): Buffer {
    const { sealer, recorder } = this.#deps;
    const table = this.#table;
    const bytes = sealer.seal(
      encodeMessage({
        type,
        joined: this.joined,
        quiet: this.broadcasts.empty,
        majority: table.peerCount + 1 > table.faultyCount,
        from: table.self.id,
        to,
        counter: ++this.#counter,
        seq,
        checksum: table.checksum,
        records,
      }),
    );
    recorder.counts.messagesOut++;
    recorder.counts.bytesOut += bytes.length;
    return bytes;
  }

  /** The message, if it is well formed, sealed as it should be, meant for this process and new. */
  openAndDecode(bytes: Buffer, from: string): GossipMessage | undefined {
    if (this.#closed) return undefined;
    const { recorder, timers } = this.#deps;
    recorder.counts.messagesIn++;
    recorder.counts.bytesIn += bytes.length;
    const message = this.#read(bytes);
    if (typeof message === 'string') {
      this.reject(message, from);
      return undefined;
    }
    this.heardAt = timers.now();
    return message;
  }

  reject(reason: RejectReason, from: string): void {
    this.#deps.recorder.rejected[reason]++;
    this.#deps.events.emit('rejected', { reason, from });
  }

  close(): void {
    this.#closed = true;
  }

  #gossip(): void {
    // With nobody to tell, news would wait until a partition heals, and be stale by then.
    if (this.#table.peerCount === 0) this.broadcasts.clear();
    this.#gossiping = !this.broadcasts.empty;
    if (!this.#gossiping) return;
    for (const peer of this.#table.sample(FAN_OUT)) this.send(peer, 'gossip');
    this.#deps.timers.after(GOSSIP_INTERVAL, () => this.#gossip());
  }

  #read(bytes: Buffer): GossipMessage | RejectReason {
    const plain = this.#deps.sealer.open(bytes);
    if (typeof plain === 'string') return plain;
    const message = decodeMessage(plain);
    if (message === undefined) return 'malformed';
    // Whatever can change something names the process it is for, so it cannot be replayed to another.
    const harmless = message.to === ANYONE && message.type === 'ping' && message.records.length === 0;
    if (!harmless && message.to !== this.#table.self.id) return 'misaddressed';
    return this.#replays.admit(message.from, message.counter) ? message : 'replayed';
  }

  async #exchange(address: string, bytes: Buffer, timeout: number): Promise<GossipMessage | StreamFailure> {
    const answer = await this.#deps.transport.exchange(address, bytes, timeout);
    if (this.#closed) return 'silent';
    return typeof answer === 'string' ? answer : (this.openAndDecode(answer, address) ?? 'closed');
  }
}
