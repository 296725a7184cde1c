import { RangeSet } from '../ring/ranges.ts';
import type { GateCommand, GateReport } from './gate-protocol.ts';
import type { GateHandle } from './keeper.ts';

interface Link {
  readonly send: (command: GateCommand) => void;
  synced: boolean;
  busy: RangeSet;
}

/**
 * A keeper's gates, and what they last reported. Commands wait for `flush`, because a gate in the same process runs
 * requests as it obeys, and those may call back into the keeper.
 */
export class GateLinks {
  readonly #links = new Set<Link>();
  readonly #onReport: (expired: number) => void;
  #outbox: [Link, GateCommand][] = [];
  #flushing = false;
  #generation = -1;
  #serial = 0;

  constructor(onReport: (expired: number) => void) {
    this.#onReport = onReport;
  }

  /** Whether every gate has taken up the view and all commands before the last `sync`. */
  get synced(): boolean {
    return [...this.#links].every((link) => link.synced);
  }

  /** Complete only while `synced`. */
  get busy(): RangeSet {
    return [...this.#links].reduce((all, link) => all.union(link.busy), RangeSet.EMPTY);
  }

  attach(send: Link['send'], briefing: readonly GateCommand[]): GateHandle {
    // A new gate has nothing open, so there is no report to wait for.
    const link: Link = { send, synced: true, busy: RangeSet.EMPTY };
    this.#links.add(link);
    for (const command of briefing) this.#outbox.push([link, command]);
    this.#outbox.push([link, { type: 'sync', serial: this.#serial }]);
    const handle = {
      report: (report: GateReport): void => this.#take(link, report),
      detach: (): void => {
        if (this.#links.delete(link)) this.#onReport(0);
      },
    };
    this.flush();
    return handle;
  }

  send(command: GateCommand): void {
    for (const link of this.#links) this.#outbox.push([link, command]);
  }

  sync(generation: number): void {
    this.#generation = generation;
    for (const link of this.#links) link.synced = false;
    this.send({ type: 'sync', serial: ++this.#serial });
  }

  flush(): void {
    if (this.#flushing) return;
    this.#flushing = true;
    try {
      while (this.#outbox.length > 0) {
        for (const [link, command] of this.#outbox.splice(0)) if (this.#links.has(link)) link.send(command);
      }
    } finally {
      this.#flushing = false;
    }
  }

  close(): void {
    this.#links.clear();
    this.#outbox = [];
  }

  #take(link: Link, report: GateReport): void {
    if (!this.#links.has(link)) return;
    // A gate that is ahead of its keeper speaks of another ring. The keeper's next view will ask it again.
    if (report.generation === this.#generation && report.serial === this.#serial) {
      link.synced = true;
      link.busy = RangeSet.of(report.busy.map((position) => [position, position]));
    }
    this.#onReport(report.expired);
  }
}
