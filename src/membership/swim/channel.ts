import type { Timer } from '../../clock.ts';
import { ANYONE, decode, encode, HEADER_BYTES, type Message, type MessageType, sizeOf } from './codec.ts';
import type { Context } from './context.ts';
import { ENVELOPE_BYTES, type Envelope } from './envelope.ts';
import type { RejectReason } from './events.ts';
import type { NodeRecord } from './record.ts';
import { ReplayGuard } from './replay.ts';
import { MAX_DATAGRAM_BYTES, type StreamFailure, type Transport } from './transport.ts';

/** @internal */
export interface Peer {
  readonly id: number;
  readonly profile: { readonly gossip: string };
}

/** @internal */
export const peerAt = (gossip: string, id: number): Peer => ({ id, profile: { gossip } });

const ROOM = MAX_DATAGRAM_BYTES - ENVELOPE_BYTES - HEADER_BYTES;
/** A full sync of a large table over a slow link. */
const SYNC_TIMEOUT = 10_000;

/** @internal Messages in and out: addressed, numbered, sealed and counted. */
export class Channel {
  /** Tells peers whether a list from this node is the cluster's. */
  joined = false;
  /** When the last good message came. */
  heardAt = -Infinity;
  readonly #context: Context;
  readonly #transport: Transport;
  readonly #envelope: Envelope;
  readonly #replays: ReplayGuard;
  #counter = 0;
  #closed = false;

  constructor(context: Context, transport: Transport, envelope: Envelope) {
    this.#context = context;
    this.#transport = transport;
    this.#envelope = envelope;
    this.#replays = new ReplayGuard(2 * context.settings.maxMembers);
  }

  /** Sends `records`, in several datagrams if need be, and fills the room left with rumors. */
  send(to: Peer, type: MessageType, seq = 0, records: readonly NodeRecord[] = []): void {
    const { rumors, table } = this.#context;
    let room = ROOM;
    const load: NodeRecord[] = [];
    for (const record of records) {
      if (sizeOf(record) > room) break;
      room -= sizeOf(record);
      load.push(record);
    }
    const rest = records.slice(load.length);
    if (to.id !== ANYONE) load.push(...rumors.take(room, table.peerCount + 1));
    if (type === 'gossip' && load.length === 0) return;
    this.#transport.send(to.profile.gossip, this.pack(to.id, type, seq, load));
    if (rest.length > 0) this.send(to, 'gossip', 0, rest);
  }

  sendBare(to: Peer, type: MessageType, seq: number): void {
    this.#transport.send(to.profile.gossip, this.pack(to.id, type, seq));
  }

  /** Asks over TCP who listens at an address. */
  identify(address: string, timeout: number): Promise<Message | StreamFailure> {
    return this.#ask(address, this.pack(ANYONE, 'ping'), timeout);
  }

  /** `gone` is evidence that the process has ended: nothing listens at its address, or another process does. */
  async check(peer: Peer, timeout: number): Promise<'there' | 'gone' | 'unknown'> {
    const answer = await this.identify(peer.profile.gossip, timeout);
    if (typeof answer === 'string') return answer === 'refused' ? 'gone' : 'unknown';
    return answer.from === peer.id ? 'there' : 'gone';
  }

  /** Sends the whole table, for the peer's in return. */
  swapTables(peer: Peer): Promise<Message | StreamFailure> {
    return this.#ask(peer.profile.gossip, this.pack(peer.id, 'sync', 0, this.#context.table.all()), SYNC_TIMEOUT);
  }

  watch(peer: Peer, ended: () => void): Timer {
    return this.#transport.hold(peer.profile.gossip, this.pack(peer.id, 'watch'), ended);
  }

  pack(to: number, type: MessageType, seq = 0, records: readonly NodeRecord[] = []): Buffer {
    const { table, rumors, meter } = this.#context;
    const bytes = this.#envelope.seal(
      encode({
        type,
        joined: this.joined,
        quiet: rumors.empty,
        majority: table.peerCount + 1 > table.faultyCount,
        from: table.self.id,
        to,
        counter: ++this.#counter,
        seq,
        checksum: table.checksum,
        records,
      }),
    );
    meter.counts.messagesOut++;
    meter.counts.bytesOut += bytes.length;
    return bytes;
  }

  /** The message, if it is well formed, sealed as it should be, meant for this process and new. */
  unpack(bytes: Buffer, from: string): Message | undefined {
    if (this.#closed) return undefined;
    const { meter, timers } = this.#context;
    meter.counts.messagesIn++;
    meter.counts.bytesIn += bytes.length;
    const message = this.#read(bytes);
    if (typeof message === 'string') {
      this.reject(message, from);
      return undefined;
    }
    this.heardAt = timers.now();
    return message;
  }

  reject(reason: RejectReason, from: string): void {
    this.#context.meter.rejected[reason]++;
    this.#context.events.emit('rejected', { reason, from });
  }

  close(): void {
    this.#closed = true;
  }

  #read(bytes: Buffer): Message | RejectReason {
    const plain = this.#envelope.open(bytes);
    if (typeof plain === 'string') return plain;
    const message = decode(plain);
    if (message === undefined) return 'malformed';
    // Whatever can change something names the process it is for, so it cannot be replayed to another.
    const harmless = message.to === ANYONE && message.type === 'ping' && message.records.length === 0;
    if (!harmless && message.to !== this.#context.table.self.id) return 'misaddressed';
    return this.#replays.admit(message.from, message.counter) ? message : 'replayed';
  }

  async #ask(address: string, bytes: Buffer, timeout: number): Promise<Message | StreamFailure> {
    const answer = await this.#transport.exchange(address, bytes, timeout);
    if (this.#closed) return 'silent';
    return typeof answer === 'string' ? answer : (this.unpack(answer, address) ?? 'closed');
  }
}
