import type { Emitter } from '../common/emitter.ts';
import type { ForwarderEvents } from './events.ts';

/** Requests under way in all, and attempts under way at each member. */
export class Inflight {
  total = 0;
  readonly #members = new Map<string, { count: number }>();
  readonly #events: Emitter<ForwarderEvents>;

  constructor(events: Emitter<ForwarderEvents>) {
    this.#events = events;
  }

  at(member: string): number {
    return this.#members.get(member)?.count ?? 0;
  }

  byMember(): Record<string, number> {
    return Object.fromEntries([...this.#members].map(([name, { count }]) => [name, count]));
  }

  addRequest(step: 1 | -1): void {
    if (this.total + step < 0) {
      this.#events.emit('inflightMiscount', { member: undefined });
      return;
    }
    this.total += step;
    if (this.#events.wants('inflightChanged')) this.#events.emit('inflightChanged', { inflight: this.total });
  }

  addAttempt(member: string, step: 1 | -1): void {
    const entry = this.#members.get(member);
    if ((entry?.count ?? 0) + step < 0) this.#events.emit('inflightMiscount', { member });
    else if (entry === undefined) this.#members.set(member, { count: step });
    else entry.count += step;
  }

  /** Forgets idle members, so that the table does not outgrow the ring. */
  prune(): void {
    for (const [name, { count }] of this.#members) if (count === 0) this.#members.delete(name);
  }
}
