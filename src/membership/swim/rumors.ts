import { encodedSize } from './codec.ts';
import type { NodeRecord } from './record.ts';

/** @internal How often each node passes on a piece of news. memberlist's formula. */
export function retransmitLimit(nodes: number): number {
  return 4 * Math.ceil(Math.log10(nodes + 1));
}

/** @internal News still to be spread: at most one record for each node in the table. */
export class BroadcastQueue {
  /** By the number of times sent. */
  #byTransmits: Map<number, NodeRecord>[] = [];

  get empty(): boolean {
    return this.#byTransmits.every((round) => round.size === 0);
  }

  add(record: NodeRecord): void {
    this.delete(record.id);
    this.#bucket(0).set(record.id, record);
  }

  delete(id: number): void {
    for (const round of this.#byTransmits) if (round.delete(id)) return;
  }

  clear(): void {
    this.#byTransmits = [];
  }

  /** The least-sent records that fit in `room` bytes. Each counts as sent once more. */
  take(room: number, nodes: number): NodeRecord[] {
    const taken: NodeRecord[] = [];
    const times: number[] = [];
    let left = room;
    filling: for (const [sent, round] of this.#byTransmits.entries()) {
      for (const record of round.values()) {
        left -= encodedSize(record);
        if (left < 0) break filling;
        round.delete(record.id);
        taken.push(record);
        times.push(sent + 1);
      }
    }
    const limit = retransmitLimit(nodes);
    for (const [at, record] of taken.entries()) {
      const sent = times[at] as number;
      if (sent < limit) this.#bucket(sent).set(record.id, record);
    }
    return taken;
  }

  #bucket(sent: number): Map<number, NodeRecord> {
    this.#byTransmits[sent] ??= new Map();
    return this.#byTransmits[sent];
  }
}
