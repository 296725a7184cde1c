import { STATUS_CODES } from 'node:http';
import { ERROR_CODES, type RinghopError } from '../common/errors.ts';
import { fieldValues, type RawHeaders } from '../common/fields.ts';

interface ProblemResponse {
  readonly headers: RawHeaders;
  readonly body: Buffer;
}

/** Load shedding answers with the same error many times, so each is rendered once. */
const rendered = new WeakMap<RinghopError, ProblemResponse>();

/** One of ringhop's own errors as RFC 9457 and RFC 9209 put it. */
export function problemOf(error: RinghopError): ProblemResponse {
  let problem = rendered.get(error);
  if (problem !== undefined) return problem;
  const { status, code, message, mayHaveRun, member, retryAfter, extra } = error;
  const title = STATUS_CODES[status];
  const body = Buffer.from(
    `${JSON.stringify({ title, status, code, detail: message, mayHaveRun, member, ...extra })}\n`,
  );
  const headers = ['content-type', 'application/problem+json', 'content-length', `${body.length}`];
  headers.push('proxy-status', proxyStatusOf(error), 'cache-control', 'no-store');
  if (retryAfter !== undefined) headers.push('retry-after', `${Math.ceil(retryAfter)}`);
  problem = { headers, body };
  rendered.set(error, problem);
  return problem;
}

/** The value of Proxy-Status (RFC 9209), with ringhop's own code as its details. */
export function proxyStatusOf({ code }: RinghopError): string {
  return `ringhop; error=${ERROR_CODES[code][1]}; details="${code}"`;
}

/** Whether these are the fields of another node's `draining` error. */
export function isDraining(fields: RawHeaders): boolean {
  return fieldValues(fields, 'proxy-status').some((value) => value.endsWith('details="draining"'));
}
