import { createHash, timingSafeEqual } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import { isIP } from 'node:net';
import { type Address, isLoopback } from '../common/address.ts';
import { type AdminResponse, problemResponse } from './response.ts';

function digest(text: string): Buffer {
  return createHash('sha256').update(text).digest();
}

/** Whether this Host is an IP address or localhost, which DNS rebinding cannot point elsewhere. */
function isFixedHost(host: string): boolean {
  const [, ipv6, name = ''] = /^(?:\[([^\]]+)\]|([^:]+))(?::\d*)?$/.exec(host) ?? [];
  return isIP(ipv6 ?? name) !== 0 || /^localhost\.?$/i.test(name);
}

function isFromAnotherSite(headers: IncomingHttpHeaders): boolean {
  const { origin, host, 'sec-fetch-site': site } = headers;
  if (origin !== undefined && origin.replace(/^https?:\/\//, '').toLowerCase() !== host?.toLowerCase()) return true;
  return site !== undefined && site !== 'same-origin' && site !== 'none';
}

/** Why a request may not read or change the node, if it may not. `isPage`: a link from elsewhere may lead to it. */
export function refusalOf(
  headers: IncomingHttpHeaders,
  bound: Address,
  token: string | undefined,
  isPage: boolean,
): AdminResponse | undefined {
  const isLink = isPage && headers['sec-fetch-dest'] === 'document';
  if (!isLink && isFromAnotherSite(headers)) {
    return problemResponse(403, 'forbidden_origin', 'the admin API does not answer pages from another origin');
  }
  if (token !== undefined) {
    const given = /^bearer +(\S+)$/i.exec(headers.authorization ?? '')?.[1];
    if (given !== undefined && timingSafeEqual(digest(given), digest(token))) return undefined;
    const detail = given === undefined ? 'send admin.token as Authorization: Bearer' : 'that is not admin.token';
    return problemResponse(401, 'unauthorized', detail, { 'www-authenticate': 'Bearer realm="ringhop"' });
  }
  if (bound.kind === 'unix') return undefined;
  // A reload can take the token away, but cannot move the listener.
  if (!isLoopback(bound.host))
    return problemResponse(403, 'token_required', 'off loopback the admin API needs admin.token');
  // A page can point its own name at loopback, and is then of the same origin.
  if (headers.host === undefined || isFixedHost(headers.host)) return undefined;
  return problemResponse(403, 'forbidden_host', 'without admin.token the Host must be localhost or an IP address');
}
