import { Emitter } from '../common/emitter.ts';
import type { Member } from '../ring/member.ts';
import type { MemberRecord, MembershipEvents, MembershipSource } from './source.ts';

function same(a: MemberRecord, b: MemberRecord): boolean {
  if (a === b) return true;
  if (a.address !== b.address || a.weight !== b.weight || a.status !== b.status) return false;
  const keys = Object.keys(a.labels);
  return keys.length === Object.keys(b.labels).length && keys.every((key) => a.labels[key] === b.labels[key]);
}

export function allAlive(members: readonly Member[]): MemberRecord[] {
  return members.map((member) => ({ ...member, status: 'alive' }));
}

/** What the sources that learn whole lists share: they turn each list into the difference from the last. */
export abstract class ListSource extends Emitter<MembershipEvents> implements MembershipSource {
  #members: readonly MemberRecord[] | undefined;
  #problem: string | null = null;
  readonly #closing = new AbortController();

  abstract start(): Promise<void>;

  members(): readonly MemberRecord[] {
    return this.#members ?? [];
  }

  async close(): Promise<void> {
    this.#closing.abort();
  }

  /** Aborted by `close`. */
  protected get signal(): AbortSignal {
    return this.#closing.signal;
  }

  /** `always` sends the change even if nothing differs but the revision. */
  protected publish(list: readonly MemberRecord[], revision?: number, always = false): void {
    if (this.signal.aborted) return;
    const before = new Map(this.members().map((member) => [member.name, member]));
    // By code unit, not by locale, so that every node has the same order.
    const members = list.toSorted((a, b) => (a.name < b.name ? -1 : 1));
    const added: MemberRecord[] = [];
    const updated: MemberRecord[] = [];
    for (const member of members) {
      const old = before.get(member.name);
      before.delete(member.name);
      if (old === undefined) added.push(member);
      else if (!same(old, member)) updated.push(member);
    }
    const removed = [...before.values()];
    if (this.#members !== undefined && !always && added.length + updated.length + removed.length === 0) return;
    this.#members = members;
    this.emit('change', { members, added, updated, removed, ...(revision === undefined ? {} : { revision }) });
  }

  /** Says each problem once, however often it recurs. */
  protected report(problem: string | null): void {
    if (this.signal.aborted || problem === this.#problem) return;
    this.#problem = problem;
    this.emit('problem', problem);
  }
}
