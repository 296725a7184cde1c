// Each of these changes the values of one name in place, and leaves every other byte as it is.
import { findField } from '../common/fields.ts';
import { cookieValueSpan } from './cookie-pair.ts';

/** Gives the value to put in the place of one. */
export type Rewrite = (value: string) => string;

/** Every field of that name. */
export function rewriteField(headers: string[], lowerName: string, rewrite: Rewrite): void {
  for (let at = findField(headers, lowerName); at >= 0; at = findField(headers, lowerName, at + 2)) {
    headers[at + 1] = rewrite(headers[at + 1] as string);
  }
}

/** Every cookie of that name in a request. */
export function rewriteCookie(headers: string[], name: string, rewrite: Rewrite): void {
  const rewritePairs = (line: string): string[] => line.split(';').map((pair) => rewritePair(pair, name, rewrite));
  rewriteField(headers, 'cookie', (line) => rewritePairs(line).join(';'));
}

/** Every cookie of that name that a response sets. What follows its first `;` is attributes (RFC 6265 §5.2). */
export function rewriteSetCookie(headers: string[], name: string, rewrite: Rewrite): void {
  rewriteField(headers, 'set-cookie', (line) => line.replace(/^[^;]*/, (pair) => rewritePair(pair, name, rewrite)));
}

/** Blanks and quotes around the value stay around it. */
function rewritePair(pair: string, name: string, rewrite: Rewrite): string {
  const span = cookieValueSpan(pair, name);
  if (span === undefined) return pair;
  return pair.slice(0, span.start) + rewrite(pair.slice(span.start, span.end)) + pair.slice(span.end);
}
