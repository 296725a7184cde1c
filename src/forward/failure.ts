import { type ErrorCode, messageOf, RinghopError } from '../errors.ts';
import type { Member } from '../ring/member.ts';
import type { Fault } from './transport.ts';

/** What is known of a request when it is given up. */
export interface History {
  readonly member: Member | undefined;
  readonly fault: Fault | undefined;
  readonly mayHaveRun: boolean;
}

export function failure(code: ErrorCode, message: string, { member, fault, mayHaveRun }: History): RinghopError {
  return new RinghopError(code, message, { cause: fault?.cause, mayHaveRun, member: member?.name });
}

/** The error for a request whose last fault is final. Messages name members, never addresses: clients read them. */
export function failureFromFault(history: History): RinghopError {
  const { member, fault, mayHaveRun } = history;
  if (member === undefined || fault === undefined) return failure('no_members', 'no member owns the key', history);
  const who = `member ${JSON.stringify(member.name)}`;
  if (fault.kind === 'unsendable') {
    return failure('bad_request', `the request cannot be sent: ${messageOf(fault.cause)}`, history);
  }
  if (fault.kind === 'timeout') return failure('deadline', `${who} did not answer in time`, history);
  if (mayHaveRun) return failure('failed_after_send', `the request was sent, and then ${who} failed`, history);
  if (fault.kind === 'overloaded') return failure('overloaded', `${who} is taking no more requests`, history);
  const what = fault.kind === 'misdirected' ? 'does not take the key as its own' : 'could not be reached';
  return failure('unreachable', `${who} ${what}`, history);
}
