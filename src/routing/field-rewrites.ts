// Each of these changes the values of one name in place, and leaves every other byte as it is.
import { findField, trimBlanks } from '../common/fields.ts';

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
  const equals = pair.indexOf('=');
  if (equals < 0 || trimBlanks(pair.slice(0, equals)) !== name) return pair;
  const text = trimBlanks(pair.slice(equals + 1));
  const quote = text.length > 1 && text[0] === '"' && text.endsWith('"') ? 1 : 0;
  const start = pair.indexOf(text, equals + 1) + quote;
  const end = start + text.length - 2 * quote;
  return pair.slice(0, start) + rewrite(pair.slice(start, end)) + pair.slice(end);
}
