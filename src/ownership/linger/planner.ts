import type { Clock, Timer } from '../../common/clock.ts';
import type { Emitter } from '../../common/emitter.ts';
import type { LingerConfig } from '../../config/blocks/rings-and-routes.ts';
import { type LingeringGroup, MAX_LINGERING } from '../../ring/lingering.ts';
import type { Member } from '../../ring/member.ts';
import { RangeSet } from '../../ring/ranges.ts';
import type { Ring } from '../../ring/ring.ts';
import { sameOwnerFor } from '../gate/grant-table.ts';
import { LONGEST_SURVEY } from '../gate/key-use.ts';
import { type HandoffViewRecord, isGone } from '../handoff/controller.ts';
import { decideLingering } from './decide.ts';
import type { LingerEvents } from './events.ts';
import type { Surveyor, SurveyResult } from './survey.ts';

/** Finds out whether members that may be off the list still answer. */
export interface AnswerWatch {
  /** Replaces the members to watch. `onDead` is called whenever one is found dead. */
  watch(members: readonly Member[], onDead: () => void): void;
  isDead(member: Member): boolean;
}

/** Time and the network are passed in, so that it runs unchanged in a simulation. */
export interface LingerPlannerDeps {
  readonly clock: Clock;
  /** A member's name, as only its own keys are for it to plan. A gateway plans for every member. */
  self(): string | undefined;
  readonly surveyor: Surveyor;
  readonly answers: AnswerWatch;
  readonly events: Pick<Emitter<LingerEvents>, 'emit'>;
  /** Undefined for a ring on which nothing may linger. */
  settings(ring: string): LingerConfig | undefined;
  /** `plan` has more to do. */
  changed(): void;
}

/** Rings by their names. */
export type NamedRings = ReadonlyMap<string, Ring>;

interface RunningSurvey {
  /** Of the next ring. */
  readonly checksum: string;
  readonly end: () => void;
  readonly timer: Timer;
  result?: SurveyResult;
}

/** Leaves time to take the plan up before the gates stop holding. */
const SURVEY_LIFE = 0.75 * LONGEST_SURVEY;

/** How often, in ms, lingering keys are surveyed. Each survey that finds some idle makes a move. */
function surveyInterval({ idle }: LingerConfig): number {
  return Math.min(Math.max(idle / 4, 50), 5000);
}

/**
 * Decides what lingers, before a ring is taken up. A key that lingers then has the same owner on both rings, so it does
 * not move at all, and when it ceases to linger it moves as any key does. One owner a key therefore never rests on a
 * survey: one that is late or wrong can only end a session.
 */
export class LingerPlanner {
  /** `plan` has something to do even if the rings are the same: keys may have to move, or a survey is under way. */
  isDue = false;
  readonly #deps: LingerPlannerDeps;
  readonly #surveys = new Map<string, RunningSurvey>();
  /** By ring: the positions that may not linger on the next one. */
  readonly #disowned = new Map<string, RangeSet>();
  /** By ring: who answered the last survey, and until when a key may be in use unknown to them. */
  readonly #witnesses = new Map<string, { readonly last: string | undefined; readonly blindUntil: number }>();
  /** By ring, for the last plan. */
  readonly #crowdedOut = new Map<string, number>();
  #rings: NamedRings | undefined;
  /** Runs until the next survey, which is due at that `Clock.now()`. */
  #timer: Timer | undefined;
  #dueAt = Number.POSITIVE_INFINITY;
  /** The timer has fired since the last survey of every ring. */
  #isSurveyDue = false;

  constructor(deps: LingerPlannerDeps) {
    this.#deps = deps;
  }

  /** Whether keys linger on any of these rings, or may begin to. */
  concerns(rings: NamedRings): boolean {
    return [...rings].some(([name, ring]) => ring.lingering.size > 0 || this.#deps.settings(name) !== undefined);
  }

  /** `next` with what lingers on it. Undefined while a survey is under way: call again at `changed`. */
  plan(next: NamedRings, records: readonly HandoffViewRecord[]): NamedRings | undefined {
    const lingering = [...next].flatMap(([name, ring]) => {
      const [current, settings] = [this.#rings?.get(name), this.#deps.settings(name)];
      return current && settings && this.#canLinger(current, ring) ? { name, current, ring, settings } : [];
    });
    const surveys = lingering.map(({ name, current, ring }) => this.#surveyOf(name, current, ring));
    if (surveys.some((survey) => survey !== undefined && survey.result === undefined)) return undefined;

    const gone = new Set(records.filter(isGone).map(({ address }) => address));
    const planned = new Map(next);
    let room = lingering.reduce((left, { current }) => left - current.lingering.size, MAX_LINGERING);
    for (const [at, { name, current, ring, settings }] of lingering.entries()) {
      const inUse = surveys[at]?.result;
      const decided = decideLingering({
        ...{ current, inUse, room, max: settings.max, now: this.#deps.clock.wall() },
        mayKeep: this.#mayKeep(name, ring, gone),
        keepsIdle: inUse === undefined || this.#deps.clock.now() < (this.#witnesses.get(name)?.blindUntil ?? 0),
      });
      room += current.lingering.size - decided.lingering.size;
      this.#crowdedOut.set(name, decided.crowdedOut);
      planned.set(name, (current.placed === ring ? current : ring).withLingering(decided.lingering));
    }
    return planned;
  }

  /** Call once a plan is in force, even one that changes nothing. Without `rings` it plans no more. */
  setRings(rings: NamedRings | undefined): void {
    const { answers, events } = this.#deps;
    this.#rings = rings;
    this.isDue = this.#isSurveyDue = false;
    this.#disowned.clear();
    for (const name of this.#surveys.keys()) this.#endSurvey(name);
    for (const name of this.#witnesses.keys()) if (!rings?.has(name)) this.#witnesses.delete(name);
    for (const [ring, keys] of this.#crowdedOut) if (keys > 0) events.emit('lingerLimit', { ring, keys });
    this.#crowdedOut.clear();

    const groups = [...(rings ?? [])].flatMap(([name, ring]) =>
      ring.lingering.groups.map((group) => ({ name, group })),
    );
    answers.watch(
      groups.map(({ group }) => group.member),
      () => this.#becomeDue(),
    );
    this.#timer?.cancel();
    if (groups.length === 0) this.#dueAt = Number.POSITIVE_INFINITY;
    else
      this.#setTimer(groups.reduce((least, { name, group }) => Math.min(least, this.#timeLeft(name, group)), Infinity));
  }

  /** Those positions must move, in use or not. */
  disown(ring: string, ranges: RangeSet): void {
    if (!this.#rings?.has(ring)) return;
    this.#disowned.set(ring, ranges.union(this.#disowned.get(ring) ?? RangeSet.EMPTY));
    this.#becomeDue();
  }

  #becomeDue(): void {
    this.isDue = true;
    this.#deps.changed();
  }

  /** Until the group must be looked at again. */
  #timeLeft(ring: string, { member, since }: LingeringGroup): number {
    const { clock, answers, settings } = this.#deps;
    const linger = settings(ring);
    if (linger === undefined || answers.isDead(member)) return 0;
    return Math.min(surveyInterval(linger), since + linger.max - clock.wall());
  }

  /** Other changes do not put a survey off. */
  #setTimer(wait: number): void {
    const { clock } = this.#deps;
    this.#dueAt = Math.min(this.#dueAt, clock.now() + wait);
    this.#timer = clock.after(Math.max(this.#dueAt - clock.now(), 0) + 1, () => {
      this.#dueAt = Number.POSITIVE_INFINITY;
      this.#isSurveyDue = true;
      this.#becomeDue();
    });
  }

  /** Positions must mean the same on both rings, and somebody must have had some. */
  #canLinger(current: Ring, next: Ring): boolean {
    const self = this.#deps.self();
    const hasOwner = current.owners.some(({ name }) => name === (self ?? name));
    return hasOwner && current.space === next.space && current.hasRanges === next.hasRanges;
  }

  /** `gone` is the addresses that the list has as dead. */
  #mayKeep(ring: string, next: Ring, gone: ReadonlySet<string>): (member: Member, position: number) => boolean {
    const { answers } = this.#deps;
    const self = this.#deps.self();
    const sameOwner = sameOwnerFor(self === undefined ? 'gateway' : 'member');
    const disowned = this.#disowned.get(ring);
    return (member, position) =>
      member.name === (self ?? member.name) &&
      !(gone.has(member.address) || answers.isDead(member) || disowned?.has(position)) &&
      !sameOwner(member, next.ownerAt(position));
  }

  /** Starts one if it is needed. */
  #surveyOf(name: string, current: Ring, next: Ring): RunningSurvey | undefined {
    const { clock, surveyor, changed } = this.#deps;
    const { checksum, spec, members } = next;
    const running = this.#surveys.get(name);
    if (running?.checksum === checksum) return running;
    this.#endSurvey(name);
    const isSame = checksum === current.checksum;
    if (isSame && !(this.#isSurveyDue && current.lingering.size > 0)) return undefined;
    const survey: RunningSurvey = {
      checksum,
      end: surveyor.survey(name, { next: isSame ? undefined : { spec, members }, holds: true }, (result) => {
        survey.result = result;
        this.#noteWitnesses(name, current, result.witnesses);
        changed();
      }),
      timer: clock.after(SURVEY_LIFE, () => {
        this.#endSurvey(name);
        changed();
      }),
    };
    this.#surveys.set(name, survey);
    this.isDue = true;
    return survey;
  }

  /** A worker or a gateway that has gone has taken its record with it, so for `idle` no key is known to be idle. */
  #noteWitnesses(name: string, current: Ring, witnesses: string | undefined): void {
    const { clock, settings } = this.#deps;
    const { last, blindUntil = 0 } = this.#witnesses.get(name) ?? {};
    const isBlind = current.lingering.size > 0 && (witnesses === undefined || witnesses !== last);
    const idle = settings(name)?.idle ?? 0;
    this.#witnesses.set(name, { last: witnesses, blindUntil: isBlind ? clock.now() + idle : blindUntil });
  }

  #endSurvey(name: string): void {
    const survey = this.#surveys.get(name);
    this.#surveys.delete(name);
    survey?.timer.cancel();
    survey?.end();
  }
}
