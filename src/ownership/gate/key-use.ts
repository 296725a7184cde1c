import type { Clock, Timer } from '../../common/clock.ts';
import { MAX_LINGERING } from '../../ring/lingering.ts';
import type { Member } from '../../ring/member.ts';
import { movedRanges } from '../../ring/moved-ranges.ts';
import { Ring } from '../../ring/ring.ts';
import type { PositionsInUse, Survey } from './commands.ts';
import type { SameOwner } from './grant-table.ts';
import { RecentKeys } from './recent-keys.ts';

/** A survey that nobody ends, as when a leader dies, holds requests for this many ms. */
export const LONGEST_SURVEY = 4000;

interface KeyUseDeps {
  readonly clock: Clock;
  readonly sameOwner: SameOwner;
  /** Whether the gate admits requests for that position now. */
  isGranted(position: number, owner: Member): boolean;
  /** What a survey has held may go on. */
  surveyEnded(): void;
}

interface HoldingSurvey {
  readonly id: number;
  readonly next: Ring;
  readonly inUse: ReadonlySet<number>;
  readonly timer: Timer;
}

/** A gate's part in lingering: it records which keys are used, and answers surveys. */
export class KeyUse {
  /** Only on a ring with `linger`. */
  recent: RecentKeys | undefined;
  readonly #deps: KeyUseDeps;
  #survey: HoldingSurvey | undefined;

  constructor(deps: KeyUseDeps) {
    this.#deps = deps;
  }

  /** How many keys the record has had no room for. */
  get forgotten(): number {
    return this.recent?.forgotten ?? 0;
  }

  /** Without `idle` nothing is recorded. */
  configure(idle: number | undefined, limit: number): void {
    this.recent =
      idle === undefined ? undefined : Object.assign(this.recent ?? new RecentKeys(idle, limit), { idle, limit });
  }

  /** `open` is the positions with a permit that is not stale. */
  answer(id: number, survey: Survey, ring: Ring, open: readonly number[]): PositionsInUse {
    const { clock, sameOwner, isGranted } = this.#deps;
    const now = clock.now();
    const next = survey.next ? Ring.build(survey.next.spec, survey.next.members, ring) : ring.placed;
    const inUse = new Set<number>();
    const addMoving = (positions: Iterable<number>, mustBeGranted: boolean): void => {
      for (const position of next.space === ring.space ? positions : []) {
        if (inUse.size === MAX_LINGERING) return;
        const owner = ring.ownerAt(position);
        if (owner === undefined || sameOwner(owner, next.ownerAt(position))) continue;
        if (!mustBeGranted || isGranted(position, owner)) inUse.add(position);
      }
    };
    addMoving(open, false);
    const opened = inUse.size;
    const { recent } = this;
    // The record may be long, and most surveys are only about what lingers.
    if (survey.next) addMoving(recent?.positions(now, movedRanges(ring, next)) ?? [], true);
    else
      addMoving(
        ring.lingering.positions.filter((position) => recent?.has(position, now)),
        true,
      );

    if (survey.holds) {
      this.#survey?.timer.cancel();
      this.#survey = { id, next, inUse, timer: clock.after(LONGEST_SURVEY, () => this.end(id)) };
    }
    const all = [...inUse];
    return { open: all.slice(0, opened), recent: all.slice(opened) };
  }

  /** Whether a request must wait, because a survey has been told that its key is free to move. */
  holds(ring: Ring | undefined, position: number, owner: Member): boolean {
    const survey = this.#survey;
    if (survey === undefined || survey.next.space !== ring?.space || survey.inUse.has(position)) return false;
    return !this.#deps.sameOwner(owner, survey.next.ownerAt(position));
  }

  end(id: number): void {
    if (this.#survey?.id !== id) return;
    this.close();
    this.#deps.surveyEnded();
  }

  close(): void {
    this.#survey?.timer.cancel();
    this.#survey = undefined;
  }
}
