import { type ErrorCode, type ErrorDetails, messageOf, RinghopError } from '../common/errors.ts';
import type { Member } from '../ring/member.ts';
import type { Fault, OutboundRequest } from './transport.ts';

/** What is known of a request when it is given up. */
export interface RequestProgress {
  readonly request: OutboundRequest;
  readonly member: Member | undefined;
  readonly fault: Fault | undefined;
  readonly mayHaveRun: boolean;
}

/** Of a coordinated gateway that is fenced. It is made once, as it then answers every request. */
export const NO_ASSIGNMENT = new RinghopError('no_assignment', 'this gateway cannot know who owns the key', {
  retryAfter: 1,
});

/** An error that says which member was tried last, and whether the request may have run. */
export function finalError(
  code: ErrorCode,
  message: string,
  { member, fault, mayHaveRun }: RequestProgress,
): RinghopError {
  return new RinghopError(code, message, { cause: fault?.cause, mayHaveRun, member: member?.name });
}

/** The caller gave the request up. */
export function cancelledError(details?: ErrorDetails): RinghopError {
  return new RinghopError('cancelled', 'the request was cancelled', details);
}

/** The request's keys no longer share an owner. */
export function divergedError(progress: RequestProgress): RinghopError {
  return finalError('keys_diverged', 'the keys of one request have different owners', progress);
}

/** The request's `timeout` has passed without a response head. */
export function deadlineError(progress: RequestProgress): RinghopError {
  const { timeout, body } = progress.request;
  const what = body?.ended === false ? 'no answer, and no progress in sending the body,' : 'no answer';
  return finalError('deadline', `${what} within ${Math.max(Math.round(timeout), 0)} ms`, progress);
}

/** The client paused in its body for longer than `limits.bodyTimeout`. */
export function stalledBodyError(progress: RequestProgress): RinghopError {
  return finalError('request_timeout', 'the request body stalled', progress);
}

/** A retry was due, but the body was not kept. */
export function notReplayableError(progress: RequestProgress): RinghopError {
  if (progress.request.body?.broken) return faultError(progress);
  return finalError(
    'body_not_replayable',
    'the request needs a retry, but its body was too large to keep for one',
    progress,
  );
}

/** The error for a request whose last fault is final. Messages name members, never addresses: clients read them. */
export function faultError(progress: RequestProgress): RinghopError {
  const { member, fault, mayHaveRun } = progress;
  if (progress.request.body?.broken) return finalError('bad_request', 'the request body broke off', progress);
  if (member === undefined || fault === undefined) return finalError('no_members', 'no member owns the key', progress);
  const who = `member ${JSON.stringify(member.name)}`;
  if (fault.kind === 'unsendable') {
    return finalError('bad_request', `the request cannot be sent: ${messageOf(fault.cause)}`, progress);
  }
  if (fault.kind === 'timeout') return finalError('deadline', `${who} did not answer in time`, progress);
  if (fault.garbled)
    return finalError('invalid_reply', `the answer of ${who} is not valid HTTP, or its head is too large`, progress);
  if (mayHaveRun) return finalError('failed_after_send', `the request was sent, and then ${who} failed`, progress);
  if (fault.cause === NO_ASSIGNMENT) return NO_ASSIGNMENT;
  if (fault.kind === 'overloaded') {
    // A refusal may bring its own error, made once: capturing a stack costs more than the refusal.
    if (fault.cause instanceof RinghopError) return fault.cause;
    const details = { cause: fault.cause, member: member.name, retryAfter: 1 };
    return new RinghopError('overloaded', `${who} is taking no more requests`, details);
  }
  const what = fault.kind === 'misdirected' ? 'does not take the key as its own' : 'could not be reached';
  return finalError('unreachable', `${who} ${what}`, progress);
}
