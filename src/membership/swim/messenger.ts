import type { Timer } from '../../common/clock.ts';
import {
  ANYONE,
  decodeMessage,
  encodedSize,
  encodeMessage,
  type GossipMessage,
  HEADER_BYTES,
  type MessageType,
} from './codec.ts';
import type { SwimDeps } from './deps.ts';
import type { RejectReason } from './events.ts';
import type { NodeRecord } from './record.ts';
import { ReplayGuard } from './replay.ts';
import { type MessageSealer, SEAL_BYTES } from './sealer.ts';
import { type GossipTransport, MAX_DATAGRAM_BYTES, type StreamFailure } from './transport.ts';

/** @internal */
export interface Recipient {
  readonly id: number;
  readonly profile: { readonly gossip: string };
}

/** @internal */
export const recipientAt = (gossip: string, id: number): Recipient => ({ id, profile: { gossip } });

const DATAGRAM_RECORD_BYTES = MAX_DATAGRAM_BYTES - SEAL_BYTES - HEADER_BYTES;
/** A full sync of a large table over a slow link. */
const SYNC_TIMEOUT = 10_000;

/** @internal Messages in and out: addressed, numbered, sealed and counted. */
export class Messenger {
  /** Tells peers whether a list from this node is the cluster's. */
  joined = false;
  /** When the last good message came. */
  heardAt = -Infinity;
  readonly #deps: SwimDeps;
  readonly #transport: GossipTransport;
  readonly #sealer: MessageSealer;
  readonly #replays: ReplayGuard;
  #counter = 0;
  #closed = false;

  constructor(deps: SwimDeps, transport: GossipTransport, sealer: MessageSealer) {
    this.#deps = deps;
    this.#transport = transport;
    this.#sealer = sealer;
    this.#replays = new ReplayGuard(2 * deps.settings.maxMembers);
  }

  /** Sends `records`, in several datagrams if need be, and fills the room left with rumors. */
  send(to: Recipient, type: MessageType, seq = 0, records: readonly NodeRecord[] = []): void {
    const { broadcasts, table } = this.#deps;
    let room = DATAGRAM_RECORD_BYTES;
    const load: NodeRecord[] = [];
    for (const record of records) {
      if (encodedSize(record) > room) break;
      room -= encodedSize(record);
      load.push(record);
    }
    const rest = records.slice(load.length);
    if (to.id !== ANYONE) load.push(...broadcasts.take(room, table.peerCount + 1));
    if (type === 'gossip' && load.length === 0) return;
    this.#transport.send(to.profile.gossip, this.encodeAndSeal(to.id, type, seq, load));
    if (rest.length > 0) this.send(to, 'gossip', 0, rest);
  }

  sendWithoutBroadcasts(to: Recipient, type: MessageType, seq: number): void {
    this.#transport.send(to.profile.gossip, this.encodeAndSeal(to.id, type, seq));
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
    return this.#exchange(
      peer.profile.gossip,
      this.encodeAndSeal(peer.id, 'sync', 0, this.#deps.table.all()),
      SYNC_TIMEOUT,
    );
  }

  watch(peer: Recipient, ended: () => void): Timer {
    return this.#transport.hold(peer.profile.gossip, this.encodeAndSeal(peer.id, 'watch'), ended);
  }

  encodeAndSeal(to: number, type: MessageType, seq = 0, records: readonly NodeRecord[] = []): Buffer {
    const { table, broadcasts, recorder } = this.#deps;
    const bytes = this.#sealer.seal(
      encodeMessage({
        type,
        joined: this.joined,
        quiet: broadcasts.empty,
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

  #read(bytes: Buffer): GossipMessage | RejectReason {
    const plain = this.#sealer.open(bytes);
    if (typeof plain === 'string') return plain;
    const message = decodeMessage(plain);
    if (message === undefined) return 'malformed';
    // Whatever can change something names the process it is for, so it cannot be replayed to another.
    const harmless = message.to === ANYONE && message.type === 'ping' && message.records.length === 0;
    if (!harmless && message.to !== this.#deps.table.self.id) return 'misaddressed';
    return this.#replays.admit(message.from, message.counter) ? message : 'replayed';
  }

  async #exchange(address: string, bytes: Buffer, timeout: number): Promise<GossipMessage | StreamFailure> {
    const answer = await this.#transport.exchange(address, bytes, timeout);
    if (this.#closed) return 'silent';
    return typeof answer === 'string' ? answer : (this.openAndDecode(answer, address) ?? 'closed');
  }
}
