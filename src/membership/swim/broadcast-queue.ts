import { encodedSize } from './codec.ts';
import type { NodeRecord } from './record.ts';

/** How often each node passes on a piece of news. memberlist's formula. */
const retransmitLimit = (nodes: number): number => 4 * Math.ceil(Math.log10(nodes + 1));

/** @internal News still to be spread: at most one record for each node in the table. */
export class BroadcastQueue {
  /** Index n holds the records that have been sent n times, by node id. */
  #byTransmits: Map<number, NodeRecord>[] = [];

  get empty(): boolean {
    return this.#byTransmits.every((bucket) => bucket.size === 0);
  }

  add(record: NodeRecord): void {
    this.delete(record.id);
    this.#bucket(0).set(record.id, record);
  }

  delete(id: number): void {
    for (const bucket of this.#byTransmits) if (bucket.delete(id)) return;
  }

  clear(): void {
    this.#byTransmits = [];
  }

  /** The least-sent records that fit in `room` bytes. Each counts as sent once more. */
  take(room: number, nodes: number): NodeRecord[] {
    const taken = new Map<NodeRecord, number>();
    let left = room;
    filling: for (const [sent, bucket] of this.#byTransmits.entries()) {
      for (const record of bucket.values()) {
        left -= encodedSize(record);
        if (left < 0) break filling;
        bucket.delete(record.id);
        taken.set(record, sent + 1);
      }
    }
    const limit = retransmitLimit(nodes);
    for (const [record, sent] of taken) if (sent < limit) this.#bucket(sent).set(record.id, record);
    return [...taken.keys()];
  }

  #bucket(sent: number): Map<number, NodeRecord> {
    this.#byTransmits[sent] ??= new Map();
    return this.#byTransmits[sent];
  }
}
