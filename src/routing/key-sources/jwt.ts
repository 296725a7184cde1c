import type { RequestView } from '../request-view.ts';
import { isJson, scalarAt } from './json.ts';
import { headerValue } from './readers.ts';

/** RFC 6750 §2.1, holding the three parts of RFC 7515 §7.1. Some issuers pad them. */
const BEARER_JWT = /^bearer +[\w=+/-]+\.([\w=+/-]+)\.[\w=+/-]*$/i;
const OBJECT = /^[ \t\r\n]*\{/;

/** A top-level claim, unverified. Credentials that are no JWT have none, which leaves them to the next source. */
export function jwtClaim(request: RequestView, claim: string, source: string): string | undefined {
  const payload = BEARER_JWT.exec(headerValue(request, 'authorization', source) ?? '')?.[1];
  if (payload === undefined) return undefined;
  const claims = Buffer.from(payload, 'base64url').toString('latin1');
  return OBJECT.test(claims) && isJson(claims) ? scalarAt(claims, [claim], source) : undefined;
}
