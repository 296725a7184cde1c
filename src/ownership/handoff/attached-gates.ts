import { RangeSet } from '../../ring/ranges.ts';
import type { GateCommand, GateReport } from '../gate/commands.ts';
import type { GateHandle } from './controller.ts';

interface AttachedGate {
  readonly send: (command: GateCommand) => void;
  /** It has answered the last `sync`. */
  synced: boolean;
  /** The positions on which it last reported stale permits. */
  busy: RangeSet;
}

/**
 * A controller's gates, and what they last reported. Commands are queued until `flush`, because a gate in the same
 * process runs requests as it obeys, and those may call back into a controller whose state is half changed.
 */
export class AttachedGates {
  readonly #gates = new Set<AttachedGate>();
  readonly #onReport: (timedOut: number) => void;
  #outbox: [AttachedGate, GateCommand][] = [];
  #flushing = false;
  /** Of the last `sync`. */
  #generation = -1;
  #serial = 0;

  constructor(onReport: (timedOut: number) => void) {
    this.#onReport = onReport;
  }

  /** Whether every gate has taken up the view and all commands before the last `sync`. */
  get synced(): boolean {
    return [...this.#gates].every((gate) => gate.synced);
  }

  /** The positions with a stale permit in any gate. Complete only while `synced`. */
  get busy(): RangeSet {
    return [...this.#gates].reduce((all, gate) => all.union(gate.busy), RangeSet.EMPTY);
  }

  attach(send: AttachedGate['send'], initialCommands: readonly GateCommand[]): GateHandle {
    // A new gate has nothing open, so there is no report to wait for.
    const gate: AttachedGate = { send, synced: true, busy: RangeSet.EMPTY };
    this.#gates.add(gate);
    for (const command of initialCommands) this.#outbox.push([gate, command]);
    this.#outbox.push([gate, { type: 'sync', serial: this.#serial }]);
    this.flush();
    return {
      report: (report) => this.#onGateReport(gate, report),
      detach: () => {
        if (this.#gates.delete(gate)) this.#onReport(0);
      },
    };
  }

  send(command: GateCommand): void {
    for (const gate of this.#gates) this.#outbox.push([gate, command]);
  }

  sync(generation: number): void {
    this.#generation = generation;
    for (const gate of this.#gates) gate.synced = false;
    this.send({ type: 'sync', serial: ++this.#serial });
  }

  flush(): void {
    if (this.#flushing) return;
    this.#flushing = true;
    try {
      while (this.#outbox.length > 0) {
        for (const [gate, command] of this.#outbox.splice(0)) if (this.#gates.has(gate)) gate.send(command);
      }
    } finally {
      this.#flushing = false;
    }
  }

  close(): void {
    this.#gates.clear();
    this.#outbox = [];
  }

  #onGateReport(gate: AttachedGate, report: GateReport): void {
    if (!this.#gates.has(gate)) return;
    // Only a report on this ring and the last `sync` counts. If the gate is ahead, the next view will ask it again.
    if (report.generation === this.#generation && report.serial === this.#serial) {
      gate.synced = true;
      gate.busy = RangeSet.ofEach(report.busy);
    }
    this.#onReport(report.timedOut);
  }
}
