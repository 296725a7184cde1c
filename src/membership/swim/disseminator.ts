import type { SwimDeps } from './deps.ts';
import type { Messenger } from './messenger.ts';
import type { NodeRecord } from './record.ts';

/** @internal Up to this many peers are told at once; in a larger cluster gossip does the rest. */
export const DIRECT_PEERS = 32;
// memberlist's fan-out at twice its pace. It runs only while there is news.
const FAN_OUT = 3;
const GOSSIP_INTERVAL = 100;

/** @internal Gets news out faster than riding on probes would. */
export class Disseminator {
  readonly #deps: SwimDeps;
  readonly #messenger: Messenger;
  #running = false;

  constructor(deps: SwimDeps, messenger: Messenger) {
    this.#deps = deps;
    this.#messenger = messenger;
  }

  /** Passes on what another node said. */
  enqueue(record: NodeRecord): void {
    this.#deps.broadcasts.add(record);
    if (this.#running) return;
    this.#running = true;
    this.#deps.timers.after(0, () => this.#gossip());
  }

  /** For news that starts here. */
  sendNow(record: NodeRecord): void {
    for (const peer of this.#deps.table.sample(DIRECT_PEERS)) this.#messenger.send(peer, 'gossip', 0, [record]);
  }

  #gossip(): void {
    const { broadcasts, table, timers } = this.#deps;
    // Kept until a partition heals, news would be stale.
    if (table.peerCount === 0) broadcasts.clear();
    this.#running = !broadcasts.empty;
    if (!this.#running) return;
    for (const peer of table.sample(FAN_OUT)) this.#messenger.send(peer, 'gossip');
    timers.after(GOSSIP_INTERVAL, () => this.#gossip());
  }
}
