import { Emitter } from '../common/emitter.ts';
import type { Member } from '../ring/member.ts';
import { diffMembers, hasChanges, type MemberRecord, type MembershipEvents, type MembershipSource } from './source.ts';

/** For a source that knows no statuses. */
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
    // By code unit, not by locale, so that every node has the same order.
    const members = list.toSorted((a, b) => (a.name < b.name ? -1 : 1));
    const change = diffMembers(this.members(), members);
    if (this.#members !== undefined && !always && !hasChanges(change)) return;
    this.#members = members;
    this.emit('change', revision === undefined ? change : { ...change, revision });
  }

  /** Says each problem once, however often it recurs. */
  protected report(problem: string | null): void {
    if (this.signal.aborted || problem === this.#problem) return;
    this.#problem = problem;
    this.emit('problem', problem);
  }
}
