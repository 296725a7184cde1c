import type { Channel } from './channel.ts';
import type { Context } from './context.ts';
import type { NodeRecord } from './record.ts';

/** @internal Up to this many peers are told at once; in a larger cluster gossip does the rest. */
export const DIRECT_PEERS = 32;
// memberlist's fan-out at twice its pace. It runs only while there is news.
const FAN_OUT = 3;
const GOSSIP_INTERVAL = 100;

/** @internal Gets news out faster than riding on probes would. */
export class Spreader {
  readonly #context: Context;
  readonly #channel: Channel;
  #running = false;

  constructor(context: Context, channel: Channel) {
    this.#context = context;
    this.#channel = channel;
  }

  /** Passes on what another node said. */
  spread(record: NodeRecord): void {
    this.#context.rumors.add(record);
    if (this.#running) return;
    this.#running = true;
    this.#context.timers.after(0, () => this.#round());
  }

  /** For news that starts here. */
  shout(record: NodeRecord): void {
    for (const peer of this.#context.table.sample(DIRECT_PEERS)) this.#channel.send(peer, 'gossip', 0, [record]);
  }

  #round(): void {
    const { rumors, table, timers } = this.#context;
    // Kept until a partition heals, news would be stale.
    if (table.peerCount === 0) rumors.clear();
    this.#running = !rumors.empty;
    if (!this.#running) return;
    for (const peer of table.sample(FAN_OUT)) this.#channel.send(peer, 'gossip');
    timers.after(GOSSIP_INTERVAL, () => this.#round());
  }
}
