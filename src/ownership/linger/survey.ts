import type { Clock } from '../../common/clock.ts';
import type { PositionsInUse, Survey } from '../gate/commands.ts';
import { LONGEST_SURVEY } from '../gate/key-use.ts';

/** How long, in ms, the answers are waited for. The rest of a survey's time is for acting on them. */
export const SURVEY_ANSWER_TIME = LONGEST_SURVEY / 2;

/** What a survey has found. */
export interface SurveyResult extends PositionsInUse {
  /** Who answered. It changes when a record of recent keys has been lost, and is undefined if an answer is missing. */
  readonly witnesses: string | undefined;
}

/** Surveys all the gates that a ring's requests pass: those of one node, or of every coordinated gateway. */
export interface Surveyor {
  /** Calls `done` once, unless it is ended first, and never before it has returned. Returns a function that ends it. */
  survey(ring: string, survey: Survey, done: (result: SurveyResult) => void): () => void;
}

/** The result from one who has not answered. */
export const NO_ANSWER: SurveyResult = { open: [], recent: [], witnesses: undefined };

/** Adds up the answers to one survey, until all have come or the time is over. */
export class SurveyAnswers<Party> {
  readonly #answers: Map<Party, SurveyResult | undefined>;
  readonly #clock: Clock;
  readonly #done: (result: SurveyResult) => void;
  #missing: number;
  #timer;

  constructor(clock: Clock, parties: Iterable<Party>, timeout: number, done: (result: SurveyResult) => void) {
    this.#answers = new Map(Array.from(parties, (party) => [party, undefined]));
    this.#missing = this.#answers.size;
    this.#clock = clock;
    this.#done = done;
    this.#timer = clock.after(this.#missing === 0 ? 0 : timeout, () => this.#finish());
  }

  get parties(): Party[] {
    return [...this.#answers.keys()];
  }

  isAwaited(party: Party): boolean {
    return this.#missing > 0 && this.#answers.has(party) && this.#answers.get(party) === undefined;
  }

  add(party: Party, result: SurveyResult): void {
    if (!this.isAwaited(party)) return;
    this.#answers.set(party, result);
    if (--this.#missing > 0) return;
    // From a timer, as a gate in this process may answer within the call that asks it.
    this.#timer.cancel();
    this.#timer = this.#clock.after(0, () => this.#finish());
  }

  close(): void {
    this.#missing = 0;
    this.#timer.cancel();
  }

  #finish(): void {
    const results = [...this.#answers.values()].map((result) => result ?? NO_ANSWER);
    const isWhole = results.every(({ witnesses }) => witnesses !== undefined);
    this.#missing = 0;
    this.#done({
      open: results.flatMap(({ open }) => open),
      recent: results.flatMap(({ recent }) => recent),
      witnesses: isWhole ? results.map(({ witnesses }) => witnesses).join() : undefined,
    });
  }
}
