import type { Random } from '../../common/clock.ts';
import type { MemberRecord, MemberStatus } from '../source.ts';
import { fingerprint, isLive, type NodeRecord, outranks } from './record.ts';

/** @internal Fisher-Yates, in place. */
export function shuffle(items: unknown[], random: Random): void {
  for (let at = items.length - 1; at > 0; at--) swap(items, at, Math.floor(random() * (at + 1)));
}

function swap(items: unknown[], a: number, b: number): void {
  [items[a], items[b]] = [items[b], items[a]];
}

function statusOf(record: NodeRecord): MemberStatus {
  const { state, profile } = record;
  if (profile.role === 'left') return state === 'tombstone' ? state : 'leave';
  return profile.role === 'unhealthy' && isLive(record) ? 'unhealthy' : state;
}

/** @internal Every node that this one knows of, by id, itself included. NodeStateMachine decides what goes in. */
export class NodeTable {
  readonly #records = new Map<number, NodeRecord>();
  /** The ids of the other live nodes, in the order they are probed. A new one goes in at a random place. */
  readonly #peers: number[] = [];
  readonly #faulty = new Set<number>();
  readonly #random: Random;
  #self: NodeRecord;
  /** Where in `#peers` the next probe goes. */
  #probeIndex = 0;
  /** The XOR of all records' fingerprints, so that one change updates it without a pass over the table. */
  #checksum = 0;

  constructor(self: NodeRecord, random: Random) {
    this.#self = self;
    this.#random = random;
    this.set(self);
  }

  get self(): NodeRecord {
    return this.#self;
  }

  get size(): number {
    return this.#records.size;
  }

  get peerCount(): number {
    return this.#peers.length;
  }

  get faultyCount(): number {
    return this.#faulty.size;
  }

  get checksum(): number {
    return this.#checksum >>> 0;
  }

  get(id: number): NodeRecord | undefined {
    return this.#records.get(id);
  }

  all(): NodeRecord[] {
    return [...this.#records.values()];
  }

  peers(): NodeRecord[] {
    return this.#peers.map((id) => this.#records.get(id) as NodeRecord);
  }

  faulty(): NodeRecord[] {
    return [...this.#faulty].map((id) => this.#records.get(id) as NodeRecord);
  }

  /** The processes as a list of members: one for each name, without observers, sorted. */
  members(): MemberRecord[] {
    const byName = new Map<string, NodeRecord>();
    for (const record of this.#records.values()) {
      if (record.profile.role === 'observer') continue;
      const other = byName.get(record.profile.name);
      if (other === undefined || outranks(record, other)) byName.set(record.profile.name, record);
    }
    const members = [...byName.values()].map((record) => {
      const { name, address, weight, labels } = record.profile;
      return { name, address, weight, labels, status: statusOf(record) };
    });
    return members.sort((a, b) => (a.name < b.name ? -1 : 1));
  }

  set(record: NodeRecord): void {
    const { id } = record;
    const known = this.#records.get(id);
    this.#records.set(id, record);
    this.#checksum ^= fingerprint(record) ^ (known === undefined ? 0 : fingerprint(known));
    if (id === this.#self.id) {
      this.#self = record;
      return;
    }
    if (record.state === 'faulty') this.#faulty.add(id);
    else this.#faulty.delete(id);

    if (isLive(record) === (known !== undefined && isLive(known))) return;
    const peers = this.#peers;
    if (isLive(record)) swap(peers, peers.push(id) - 1, Math.floor(this.#random() * peers.length));
    else {
      const at = peers.indexOf(id);
      peers.splice(at, 1);
      if (at < this.#probeIndex) this.#probeIndex--;
    }
  }

  /** Only for a node that is not live. */
  delete(record: NodeRecord): void {
    this.#checksum ^= fingerprint(record);
    this.#records.delete(record.id);
    this.#faulty.delete(record.id);
  }

  /** Goes round the peers in a new order each time, which bounds how long one stays unprobed (SWIM, 4.3). */
  nextToProbe(): NodeRecord | undefined {
    if (this.#probeIndex >= this.#peers.length) {
      shuffle(this.#peers, this.#random);
      this.#probeIndex = 0;
    }
    return this.#records.get(this.#peers[this.#probeIndex++] ?? 0);
  }

  /** Up to `count` random peers. The list is shuffled already, so a run of it from a random start will do. */
  sample(count: number, wanted?: (record: NodeRecord) => boolean): NodeRecord[] {
    const peers = this.#peers;
    const start = Math.floor(this.#random() * peers.length);
    const chosen: NodeRecord[] = [];
    for (let step = 0; step < peers.length && chosen.length < count; step++) {
      const record = this.#records.get(peers[(start + step) % peers.length] ?? 0) as NodeRecord;
      if (wanted?.(record) ?? true) chosen.push(record);
    }
    return chosen;
  }

  /** Three unsuspected peers to check on another. */
  helpersFor(target: NodeRecord): NodeRecord[] {
    return this.sample(3, (peer) => peer.state === 'alive' && peer.id !== target.id);
  }
}
