import { validateHeaderName, validateHeaderValue } from 'node:http';
import { LONGEST_TIMEOUT, systemClock } from '../../common/clock.ts';
import { fieldValues, isNamed, type RawHeaders } from '../../common/fields.ts';
import type { Attempt, OutboundRequest } from '../../forward/transport.ts';
import { FORWARDED, TIMEOUT } from '../forwarded.ts';
import type { UpstreamDeps } from './deps.ts';

/** The fields of an attempt, with Host and without framing. Call it late: it states the time left. */
export function requestFields(attempt: Attempt, { proof, dialer }: UpstreamDeps): string[] {
  const { request, extraHeaders } = attempt;
  const { headers, traits } = request;
  const grpcDeadline = traits?.grpcDeadline;
  const fields: string[] = [];
  let hasHost = false;
  for (let i = 0; i < headers.length; i += 2) {
    const name = headers[i] as string;
    if (isNamed(name, FORWARDED) || isNamed(name, TIMEOUT)) continue;
    if (grpcDeadline !== undefined && isNamed(name, 'grpc-timeout')) continue;
    hasHost ||= isNamed(name, 'host');
    fields.push(name, headers[i + 1] as string);
  }
  if (!hasHost) fields.unshift('host', dialer.authority);
  if (extraHeaders !== undefined) fields.push(...extraHeaders);
  if (grpcDeadline !== undefined) fields.push('grpc-timeout', grpcTimeout(grpcDeadline - systemClock.now()));
  if (proof !== undefined) fields.push(FORWARDED, proof.sign(attempt.member.name));
  const openEnded = traits?.grpc === true && grpcDeadline === undefined && request.body?.ended === false;
  const timeLeft = Math.ceil(attempt.timeLeft());
  // A hook has no timeout of its own to tell of.
  if (!openEnded && (proof !== undefined || timeLeft < LONGEST_TIMEOUT)) {
    fields.push(TIMEOUT, `${Math.min(timeLeft, LONGEST_TIMEOUT)}`);
  }
  return fields;
}

/** gRPC allows eight digits. */
function grpcTimeout(ms: number): string {
  const most = 99_999_999;
  if (ms <= most) return `${Math.max(Math.ceil(ms), 1)}m`;
  if (ms <= most * 1000) return `${Math.ceil(ms / 1000)}S`;
  return `${Math.min(Math.ceil(ms / 3_600_000), most)}H`;
}

/** Throws for a field that would not stay one field on the wire. */
export function checkFields(fields: RawHeaders): void {
  for (let i = 0; i < fields.length; i += 2) {
    validateHeaderName(fields[i] as string);
    validateHeaderValue(fields[i] as string, fields[i + 1] as string);
  }
}

const METHOD = /^[\w!#$%&'*+.^`|~-]+$/;
const TARGET = /^(?:\*|(?:\/|https?:\/\/)[!-\xff]*)$/;
const FRAMING = /^(?:content-length|transfer-encoding|connection|keep-alive|upgrade)$/i;

/** Throws for a request that would not stay this one request on the wire. */
export function checkRequest({ method, target, body }: OutboundRequest, fields: RawHeaders): void {
  if (!METHOD.test(method)) throw new TypeError('invalid request method');
  if (!TARGET.test(target)) throw new TypeError('invalid request target');
  const length = body?.length ?? 0;
  if (!Number.isSafeInteger(length) || length < 0) throw new TypeError('invalid content-length');
  checkFields(fields);
  if (fieldValues(fields, 'host').length > 1) throw new TypeError('two host headers');
  for (let i = 0; i < fields.length; i += 2) {
    if (FRAMING.test(fields[i] as string)) throw new TypeError(`invalid ${fields[i]} header`);
  }
}
