import type { Clock } from '../../common/clock.ts';
import type { GatedPlane, GateReport, Survey } from '../gate/commands.ts';
import { NO_ANSWER, SURVEY_ANSWER_TIME, SurveyAnswers, type Surveyor, type SurveyResult } from './survey.ts';

/** Shorter than a leader waits, so that one worker that hangs does not take the others' answers with it. */
const GATE_ANSWER_TIME = 0.8 * SURVEY_ANSWER_TIME;

/** Surveys the gates of one node's data planes. */
export class GateSurveyor implements Surveyor {
  readonly #clock: Clock;
  /** Each with a number that no other has had. */
  readonly #planes = new Map<GatedPlane, number>();
  /** By id, until they are ended. */
  readonly #surveys = new Map<number, SurveyAnswers<GatedPlane>>();
  #serial = 0;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  attach(plane: GatedPlane): void {
    this.#planes.set(plane, ++this.#serial);
  }

  detach(plane: GatedPlane): void {
    this.#planes.delete(plane);
    for (const answers of this.#surveys.values()) answers.add(plane, NO_ANSWER);
  }

  report(plane: GatedPlane, { inUse }: GateReport): void {
    if (inUse) this.#surveys.get(inUse.survey)?.add(plane, { ...inUse, witnesses: `${this.#planes.get(plane)}` });
  }

  survey(ring: string, survey: Survey, done: (result: SurveyResult) => void): () => void {
    const id = ++this.#serial;
    const answers = new SurveyAnswers(this.#clock, this.#planes.keys(), GATE_ANSWER_TIME, done);
    this.#surveys.set(id, answers);
    for (const plane of answers.parties) plane.command(ring, { type: 'survey', id, ...survey });
    return () => {
      if (!this.#surveys.delete(id)) return;
      answers.close();
      for (const plane of this.#planes.keys()) plane.command(ring, { type: 'endSurvey', id });
    };
  }
}
