import { type ErrorCode, messageOf, RinghopError } from '../errors.ts';
import type { Member } from '../ring/member.ts';
import type { Fault, OutboundRequest } from './transport.ts';

/** What is known of a request when it is given up. */
export interface History {
  readonly request: OutboundRequest;
  readonly member: Member | undefined;
  readonly fault: Fault | undefined;
  readonly mayHaveRun: boolean;
}

export function failure(code: ErrorCode, message: string, { member, fault, mayHaveRun }: History): RinghopError {
  return new RinghopError(code, message, { cause: fault?.cause, mayHaveRun, member: member?.name });
}

export function cancelled(cause?: unknown): RinghopError {
  return new RinghopError('cancelled', 'the request was cancelled', { cause });
}

export function diverged(history: History): RinghopError {
  return failure('keys_diverged', 'the keys of one request have different owners', history);
}

export function late(history: History): RinghopError {
  const { timeout, body } = history.request;
  const what = body?.ended === false ? 'no answer, and no progress in sending the body,' : 'no answer';
  return failure('deadline', `${what} within ${Math.max(Math.round(timeout), 0)} ms`, history);
}

export function stalled(history: History): RinghopError {
  return failure('request_timeout', 'the request body stalled', history);
}

export function notReplayable(history: History): RinghopError {
  if (history.request.body?.broken) return failureFromFault(history);
  return failure(
    'body_not_replayable',
    'the request needs a retry, but its body was too large to keep for one',
    history,
  );
}

/** The error for a request whose last fault is final. Messages name members, never addresses: clients read them. */
export function failureFromFault(history: History): RinghopError {
  const { member, fault, mayHaveRun } = history;
  if (history.request.body?.broken) return failure('bad_request', 'the request body broke off', history);
  if (member === undefined || fault === undefined) return failure('no_members', 'no member owns the key', history);
  const who = `member ${JSON.stringify(member.name)}`;
  if (fault.kind === 'unsendable') {
    return failure('bad_request', `the request cannot be sent: ${messageOf(fault.cause)}`, history);
  }
  if (fault.kind === 'timeout') return failure('deadline', `${who} did not answer in time`, history);
  if (fault.garbled)
    return failure('invalid_reply', `the answer of ${who} is not valid HTTP, or its head is too large`, history);
  if (mayHaveRun) return failure('failed_after_send', `the request was sent, and then ${who} failed`, history);
  if (fault.kind === 'overloaded') {
    // A refusal may bring its own error, made once: capturing a stack costs more than the refusal.
    if (fault.cause instanceof RinghopError) return fault.cause;
    const details = { cause: fault.cause, member: member.name, retryAfter: 1 };
    return new RinghopError('overloaded', `${who} is taking no more requests`, details);
  }
  const what = fault.kind === 'misdirected' ? 'does not take the key as its own' : 'could not be reached';
  return failure('unreachable', `${who} ${what}`, history);
}
