import { trimBlanks } from '../common/fields.ts';

/** Where the value is in `name=value`, less the blanks and quotes around it. Undefined for a cookie of another name. */
export function cookieValueSpan(
  pair: string,
  name: string,
): { readonly start: number; readonly end: number } | undefined {
  const equals = pair.indexOf('=');
  if (equals < 0 || trimBlanks(pair.slice(0, equals)) !== name) return undefined;
  const text = trimBlanks(pair.slice(equals + 1));
  const quote = text.length > 1 && text[0] === '"' && text.endsWith('"') ? 1 : 0;
  const start = pair.indexOf(text, equals + 1) + quote;
  return { start, end: start + text.length - 2 * quote };
}
