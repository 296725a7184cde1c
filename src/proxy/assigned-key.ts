import { randomBytes } from 'node:crypto';
import { fieldValues, findField } from '../common/fields.ts';
import type { CookieConfig } from '../config/blocks/session.ts';
import type { Key } from '../ring/key.ts';
import { rewriteCookie, rewriteSetCookie } from '../routing/field-rewrites.ts';

/** Browsers refuse a cookie of such a name unless it is Secure (RFC 6265bis, "Cookie Name Prefixes"). */
const NEEDS_SECURE = /^__(?:secure|host)-/i;

/** A key that ringhop has made for one request. */
export interface AssignedKey {
  readonly key: Key;
  /** Sets the cookie in the response's fields, unless the service has set it. */
  setCookie(headers: string[]): void;
}

/** Makes a key and puts it in the request's cookie, where the service and any other node on the way find it. */
export function assignKey(headers: string[], name: string, cookie: CookieConfig): AssignedKey {
  const key = randomBytes(16).toString('base64url') as Key;
  const pair = `${name}=${key}`;
  if (!hasCookie(rewriteCookie, headers, name, key)) {
    const at = findField(headers, 'cookie');
    // RFC 6265 §5.4: a request has one Cookie field.
    if (at < 0) headers.push('cookie', pair);
    else headers[at + 1] = headers[at + 1] ? `${headers[at + 1]}; ${pair}` : pair;
  }
  const { path, domain, maxAge, httpOnly, sameSite } = cookie;
  const isHttps = /^https\b/i.test(fieldValues(headers, 'x-forwarded-proto')[0] ?? '');
  const secure = cookie.secure ?? (isHttps || sameSite === 'none' || NEEDS_SECURE.test(name));
  const attributes = [
    `Path=${path}`,
    domain !== undefined && `Domain=${domain}`,
    maxAge !== undefined && `Max-Age=${Math.ceil(maxAge / 1000)}`,
    httpOnly && 'HttpOnly',
    secure && 'Secure',
    `SameSite=${sameSite.replace(/^./, (first) => first.toUpperCase())}`,
  ];
  return {
    key,
    setCookie(fields) {
      if (!hasCookie(rewriteSetCookie, fields, name))
        fields.push('set-cookie', [pair, ...attributes.filter(Boolean)].join('; '));
    },
  };
}

/** With `replacement`, each that it finds gets that value. */
function hasCookie(rewrite: typeof rewriteCookie, headers: string[], name: string, replacement?: string): boolean {
  let found = false;
  rewrite(headers, name, (value) => {
    found = true;
    return replacement ?? value;
  });
  return found;
}
