import type { Clock } from '../common/clock.ts';
import type { Emitter } from '../common/emitter.ts';
import type { HandoffEvents } from '../ownership/handoff/controller.ts';
import { type ServiceHook, ServiceHooks } from '../ownership/handoff/service-hooks.ts';
import { RangeSet } from '../ring/ranges.ts';
import { type Assignment, handoffRecordsOf } from './assignment.ts';
import type { BuiltPlacement } from './placement.ts';
import type { MoveWait } from './status.ts';

/** Positions by the name of their ring. A ring that is left out has none. */
export type RangesByRing = ReadonlyMap<string, RangeSet>;

/** What the leader needs to call hooks. */
export interface MoveDeps {
  readonly clock: Clock;
  readonly callHook: ServiceHook;
  readonly events: Pick<Emitter<HandoffEvents>, 'emit'>;
  timeout(): number;
  /** A hook has ended. */
  changed(): void;
}

/**
 * One change of owners, as far as a gateway knows of it. What is closed only ever shrinks, so word of it may come from
 * any gateway, in any order.
 */
export class Move {
  /** The assignment's `changed`. */
  readonly version: number;
  readonly startedAt: number;
  /** Something has been opened. Until then every gateway knows from the assignment what is closed. */
  hasNarrowed = false;
  readonly #closed = new Map<string, RangeSet>();
  readonly #deps: MoveDeps;
  readonly #assignment: Assignment;
  readonly #built: BuiltPlacement;
  /** On the leader, by ring. */
  #hooks: Map<string, ServiceHooks> | undefined;

  constructor(deps: MoveDeps, assignment: Assignment, built: BuiltPlacement) {
    this.#deps = deps;
    this.#assignment = assignment;
    this.#built = built;
    this.version = assignment.changed;
    this.startedAt = deps.clock.now();
    for (const [ring, table] of built.epochs) {
      const closed = table.above(assignment.settled);
      if (!closed.isEmpty) this.#closed.set(ring, closed);
    }
  }

  /** The positions that no gateway may open yet. An entry is replaced only when it shrinks. */
  get closed(): RangesByRing {
    return this.#closed;
  }

  get isFinished(): boolean {
    return this.#closed.size === 0;
  }

  get runningHooks(): MoveWait[] {
    const running = [...(this.#hooks?.values() ?? [])].flatMap((hooks) => hooks.running);
    return running.map(({ name, hook }) => ({ name, reason: hook }));
  }

  /** Opens all but these. */
  narrow(closed: RangesByRing): void {
    for (const [ring, own] of this.#closed) this.#setClosed(ring, own.intersect(closed.get(ring) ?? RangeSet.EMPTY));
  }

  /** On the leader, once every gateway has taken up the move. `busy` is what any of them has open at a previous owner. */
  lead(busy: RangesByRing): void {
    this.#hooks ??= this.#startHooks();
    for (const [ring, closed] of this.#closed) {
      const hooks = this.#hooks.get(ring);
      const open = busy.get(ring) ?? RangeSet.EMPTY;
      hooks?.advance(open);
      this.#setClosed(ring, closed.intersect(open.union(hooks?.missing ?? RangeSet.EMPTY)));
    }
  }

  /** Abandons the hooks that are running. `lead` would begin again with all that is closed. */
  stopLeading(): void {
    for (const hooks of this.#hooks?.values() ?? []) hooks.close();
    this.#hooks = undefined;
  }

  #setClosed(ring: string, closed: RangeSet): void {
    if (this.#closed.get(ring)?.equals(closed)) return;
    this.hasNarrowed = true;
    if (closed.isEmpty) this.#closed.delete(ring);
    else this.#closed.set(ring, closed);
  }

  #startHooks(): Map<string, ServiceHooks> {
    const { clock, callHook, events, timeout, changed } = this.#deps;
    const failed = (failure: HandoffEvents['hookFailed']): void => events.emit('hookFailed', failure);
    const { epochBase } = this.#assignment;
    const all = new Map<string, ServiceHooks>();
    const before = this.#built.previous;
    for (const [name, closed] of this.#closed) {
      const ring = this.#built.rings.get(name);
      if (before === undefined || !ring?.hasRanges) continue;
      const heldUnder = before.epochs.get(name);
      const released = (ranges: RangeSet) =>
        [...(heldUnder?.split(ranges) ?? [])].map(([version, part]) => [epochBase + version, part] as const);
      const epochs = { released, acquired: epochBase + this.version };
      const deps = { ring: name, clock, call: callHook, epochs, timeout, failed, changed };
      const hooks = new ServiceHooks(deps, heldUnder && before.rings.get(name));
      hooks.setRing(ring, handoffRecordsOf(this.#assignment));
      hooks.keepOnly(closed);
      all.set(name, hooks);
    }
    return all;
  }
}
