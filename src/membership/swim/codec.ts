import { type NodeProfile, parseProfile } from './profile.ts';
import { type NodeRecord, SWIM_STATES } from './record.ts';

/** @internal A type's index is its number on the wire. docs/gossip.md has the layout. */
export const MESSAGE_TYPES = ['ping', 'ack', 'nack', 'pingReq', 'gossip', 'verify', 'sync', 'state', 'watch'] as const;
/** @internal `sync`, `state` and `watch` go over TCP only, a `ping` and its `ack` over either, and the rest by UDP. */
export type MessageType = (typeof MESSAGE_TYPES)[number];

/** @internal Stands for the recipient while its id is unknown. Only a ping without records may use it. */
export const ANYONE = 0;

/** @internal One datagram or TCP frame, inside its seal. `from` and `to` are node ids. */
export interface GossipMessage {
  readonly type: MessageType;
  /** The sender has the member list. */
  readonly joined: boolean;
  /** The sender has no news left to spread. */
  readonly quiet: boolean;
  /** The sender sees more nodes live than faulty. */
  readonly majority: boolean;
  readonly from: number;
  readonly to: number;
  /** Rises with every message of the sender, so that a replay can be refused. */
  readonly counter: number;
  /** Pairs an answer with its question. */
  readonly seq: number;
  /** Of the sender's table. A lasting difference leads to a full sync. */
  readonly checksum: number;
  /** In `pingReq` and `verify` the first is the node in question. */
  readonly records: readonly NodeRecord[];
}

/** @internal All of a message but its records. */
export const HEADER_BYTES = 32;
const RECORD_BYTES = 22;

/** @internal In bytes. */
export function encodedSize(record: NodeRecord): number {
  return RECORD_BYTES + record.profile.bytes;
}

/** @internal Does not check the size: a datagram's sender must. */
export function encodeMessage(message: GossipMessage): Buffer {
  const bytes = Buffer.allocUnsafe(message.records.reduce((sum, record) => sum + encodedSize(record), HEADER_BYTES));
  bytes[0] = MESSAGE_TYPES.indexOf(message.type);
  bytes[1] = Number(message.joined) | (Number(message.quiet) << 1) | (Number(message.majority) << 2);
  bytes.writeUIntBE(message.from, 2, 6);
  bytes.writeUIntBE(message.to, 8, 6);
  bytes.writeUIntBE(message.counter, 14, 6);
  bytes.writeUInt32BE(message.seq, 20);
  bytes.writeUInt32BE(message.checksum, 24);
  let at = bytes.writeUInt32BE(message.records.length, 28);
  for (const record of message.records) {
    bytes.writeUIntBE(record.id, at, 6);
    bytes.writeUIntBE(record.incarnation, at + 6, 6);
    bytes.writeUIntBE(record.accuser, at + 12, 6);
    bytes[at + 18] = SWIM_STATES.indexOf(record.state);
    bytes[at + 19] = Number(record.certain);
    bytes.writeUInt16BE(record.profile.bytes, at + 20);
    bytes.write(record.profile.text, at + RECORD_BYTES);
    at += encodedSize(record);
  }
  return bytes;
}

/** @internal Never throws. Gives undefined unless the whole message is well formed. */
export function decodeMessage(bytes: Buffer): GossipMessage | undefined {
  if (bytes.length < HEADER_BYTES) return undefined;
  const type = MESSAGE_TYPES[bytes.readUInt8(0)];
  const from = bytes.readUIntBE(2, 6);
  const records = decodeRecords(bytes);
  if (type === undefined || from === ANYONE || records === undefined) return undefined;
  const flags = bytes.readUInt8(1);
  return {
    type,
    joined: (flags & 1) !== 0,
    quiet: (flags & 2) !== 0,
    majority: (flags & 4) !== 0,
    from,
    to: bytes.readUIntBE(8, 6),
    counter: bytes.readUIntBE(14, 6),
    seq: bytes.readUInt32BE(20),
    checksum: bytes.readUInt32BE(24),
    records,
  };
}

function decodeRecords(bytes: Buffer): NodeRecord[] | undefined {
  const records: NodeRecord[] = [];
  let at = HEADER_BYTES;
  for (let left = bytes.readUInt32BE(28); left > 0; left--) {
    const start = at + RECORD_BYTES;
    if (start > bytes.length) return undefined;
    const end = start + bytes.readUInt16BE(at + 20);
    const id = bytes.readUIntBE(at, 6);
    const incarnation = bytes.readUIntBE(at + 6, 6);
    const state = SWIM_STATES[bytes.readUInt8(at + 18)];
    if (end > bytes.length || id === ANYONE || state === undefined) return undefined;
    const profile = cachedProfile(bytes.toString('utf8', start, end));
    if (profile === undefined || profile.bytes !== end - start) return undefined;
    const certain = (bytes.readUInt8(at + 19) & 1) !== 0;
    records.push({ id, incarnation, state, accuser: bytes.readUIntBE(at + 12, 6), certain, profile });
    at = end;
  }
  return at === bytes.length ? records : undefined;
}

// Gossip repeats itself: each profile arrives many times, and is parsed once.
const parsed = new Map<string, NodeProfile>();
const MAX_PARSED = 4096;

function cachedProfile(text: string): NodeProfile | undefined {
  let profile = parsed.get(text);
  if (profile !== undefined) return profile;
  try {
    profile = parseProfile(text);
  } catch {
    return undefined;
  }
  if (parsed.size >= MAX_PARSED) parsed.clear();
  parsed.set(text, profile);
  return profile;
}
