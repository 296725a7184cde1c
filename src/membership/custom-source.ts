import { type Clock, systemClock } from '../common/clock.ts';
import { messageOf, SetupError } from '../common/errors.ts';
import { pause } from '../common/waiting.ts';
import type { Member } from '../ring/member.ts';
import { allAlive, ListSource } from './list-source.ts';
import { checkMember, MemberList } from './validate.ts';

/** A member as a `static` list takes it: an address, or an object with one. */
export type MemberEntry = string | (Partial<Member> & Pick<Member, 'address'>);

/** What a source of your own tells its node through. The functions never throw, and may be passed on unbound. */
export interface MemberFeed {
  /** Gives the whole list. One that is empty or not valid is reported as a problem, and the last good list stands. */
  setMembers(members: Iterable<MemberEntry>): void;
  /** Says that the list cannot be had for now. The last good list stands, and the next ends the problem. */
  reportProblem(error: unknown): void;
  /** Aborted when the node closes, or when this `watch` has failed. The feed is then ignored. */
  readonly signal: AbortSignal;
}

/** A membership source of your own, for `membership.custom`. */
export interface CustomSource {
  /** Called when the node starts. If it throws or rejects, it is called again after a wait, with a new feed. */
  watch(feed: MemberFeed): unknown;
}

/** Milliseconds before a failed `watch` is called again. The wait doubles until a list comes. */
const FIRST_WAIT = 250;
const LONGEST_WAIT = 10_000;

/** @internal Runs a program's own source, and lets only good lists through. */
export class CustomSourceAdapter extends ListSource {
  readonly #source: CustomSource;
  readonly #clock: Clock;
  #watching: AbortController | undefined;
  #wait = FIRST_WAIT;

  constructor(source: CustomSource, clock: Clock = systemClock) {
    super();
    this.#source = source;
    this.#clock = clock;
  }

  async start(): Promise<void> {
    void this.#watch();
  }

  override async close(): Promise<void> {
    await super.close();
    this.#watching?.abort();
  }

  async #watch(): Promise<void> {
    while (!this.signal.aborted) {
      const watching = new AbortController();
      const { signal } = watching;
      this.#watching = watching;
      try {
        await this.#source.watch({
          setMembers: (members) => void (signal.aborted || this.#setMembers(members)),
          reportProblem: (error) => void (signal.aborted || this.#reportFailure(error)),
          signal,
        });
        return;
      } catch (error) {
        watching.abort();
        this.#reportFailure(error);
      }
      await pause(this.#clock, this.#wait, this.signal);
      this.#wait = Math.min(2 * this.#wait, LONGEST_WAIT);
    }
  }

  #setMembers(entries: unknown): void {
    let members: Member[];
    try {
      members = checkList(entries);
    } catch (error) {
      this.report(`the custom source gave a bad list: ${messageOf(error)}`);
      return;
    }
    this.#wait = FIRST_WAIT;
    this.publish(allAlive(members));
    this.report(null);
  }

  #reportFailure(error: unknown): void {
    // fetch says only "fetch failed", and keeps the reason in its cause.
    const cause = error instanceof Error && error.cause !== undefined ? `: ${messageOf(error.cause)}` : '';
    this.report(`the custom source failed: ${messageOf(error)}${cause}`);
  }
}

function checkList(entries: unknown): Member[] {
  if (entries instanceof Promise) throw new SetupError('it is a promise: await it');
  if (typeof entries !== 'object' || entries === null || !(Symbol.iterator in entries)) {
    throw new SetupError('it must be an array of members, such as ["10.0.0.1:3000"]');
  }
  const list = new MemberList();
  for (const entry of entries as Iterable<Partial<Member> | string | null>) {
    try {
      list.add(checkMember(typeof entry === 'string' ? { address: entry } : (entry ?? {})));
    } catch (error) {
      throw new SetupError(`at index ${list.members.length}, ${messageOf(error)}`);
    }
  }
  if (list.members.length === 0) throw new SetupError('it has no members');
  return list.members;
}
