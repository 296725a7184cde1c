import { fieldReader, isCount, isMap, isText, listOf, orAbsent } from '../common/json-fields.ts';
import { checkMember, MEMBER_LIMITS } from '../membership/validate.ts';
import type { MessageFields } from '../outage/network.ts';
import type { Survey } from '../ownership/gate/commands.ts';
import { isRange, MAX_RANGES } from '../ownership/handoff/messages.ts';
import type { SurveyResult } from '../ownership/linger/survey.ts';
import { MAX_LINGERING } from '../ring/lingering.ts';
import type { Range } from '../ring/ranges.ts';
import { decodeRingSpec } from './records.ts';

/** What gateways say to each other about lingering. `follows` and `version` are those of the sender's assignment. */
export type LingerMessage = { readonly follows: string; readonly version: number; readonly ring: string } & LingerBody;

/** The leader begins and ends a survey. Any gateway tells it which keys their member has disowned. */
export type LingerBody =
  | { readonly type: 'survey'; readonly survey: number; readonly next?: Survey['next'] }
  | { readonly type: 'end'; readonly survey: number }
  | { readonly type: 'disowned'; readonly ranges: readonly Range[] };

const fieldsOf = (fields: unknown) => fieldReader(fields, (fault) => new Error(`the linger message ${fault}`));

/** Throws, with the reason. */
export function decodeLingerMessage(fields: MessageFields): LingerMessage {
  const field = fieldsOf(fields);
  const common = { follows: field('follows', isText), version: field('version', isCount), ring: field('ring', isText) };
  const type = field('type', (value) => value === 'survey' || value === 'end' || value === 'disowned');
  if (type === 'disowned') return { ...common, type, ranges: field('ranges', listOf(isRange, MAX_RANGES)) };
  const survey = field('survey', isCount);
  if (type === 'end') return { ...common, type, survey };
  const next = field('next', orAbsent(isMap));
  return { ...common, type, survey, next: next && decodeNextRing(next) };
}

/** The answer to a survey. Throws, with the reason. */
export function decodeSurveyResult(fields: MessageFields): SurveyResult {
  const field = fieldsOf(fields);
  const isPositions = listOf((value): value is number => isRange([value, value]), MAX_LINGERING);
  return {
    open: field('open', isPositions),
    recent: field('recent', isPositions),
    witnesses: field('witnesses', (value) => value === undefined || typeof value === 'string'),
  };
}

function decodeNextRing(next: unknown): Survey['next'] {
  const field = fieldsOf(next);
  return {
    spec: decodeRingSpec(fieldsOf(field('spec', isMap))),
    members: field('members', listOf(isMap, MEMBER_LIMITS.members)).map((member) => checkMember(member)),
  };
}
