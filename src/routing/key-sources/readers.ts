import { RinghopError } from '../../common/errors.ts';
import { isNamed } from '../../common/fields.ts';
import { cookieValueSpan } from '../cookie-pair.ts';
import { normalizePath, otherReadings } from '../path-readings.ts';
import { hasBrokenEscape, percentDecode } from '../percent.ts';
import { pathOf, queryOf, type RequestView } from '../request-view.ts';

const AMBIGUOUS_PATH = 'depends on how "//", "\\" or a dot segment in the path is read';

/** The error names `source`, as it is configured, and never quotes the request: a key may be a secret. */
export function badKey(source: string, what: string): RinghopError {
  return new RinghopError('bad_key', `The key at ${source} ${what}`);
}

/** Some services take the first of two values and others the last, so they have to agree. */
export function requireSameValue(earlier: string | undefined, value: string, source: string): string {
  if (earlier !== undefined && earlier !== value) throw badKey(source, 'is given twice, with different values');
  return value;
}

/** Throws `bad_key` if the field is repeated with another value. */
export function headerValue({ headers }: RequestView, lowerName: string, source: string): string | undefined {
  let value: string | undefined;
  for (let i = 0; i < headers.length; i += 2) {
    if (isNamed(headers[i] as string, lowerName)) value = requireSameValue(value, headers[i + 1] as string, source);
  }
  return value;
}

/** Decoded as a form is, with `+` for a space. `name` is bytes. */
export function queryValue({ target }: RequestView, name: string, source: string): string | undefined {
  const query = queryOf(target);
  let value: string | undefined;
  for (let start = 0, end = 0; start < query.length; start = end + 1) {
    end = indexOrEnd(query, '&', start);
    const pair = query.slice(start, end);
    const equals = indexOrEnd(pair, '=', 0);
    if (percentDecode(plusToSpace(pair.slice(0, equals))) !== name) continue;
    value = requireSameValue(value, percentDecode(plusToSpace(pair.slice(equals + 1))), source);
  }
  return value;
}

/** The first of that name: a browser sends one for each path and domain, the longest path first (RFC 6265 §5.4). */
export function cookieValue({ headers }: RequestView, name: string): string | undefined {
  for (let i = 0; i < headers.length; i += 2) {
    if (!isNamed(headers[i] as string, 'cookie')) continue;
    const line = headers[i + 1] as string;
    for (let start = 0, end = 0; start < line.length; start = end + 1) {
      end = indexOrEnd(line, ';', start);
      const pair = line.slice(start, end);
      const span = cookieValueSpan(pair, name);
      if (span === undefined) continue;
      const value = pair.slice(span.start, span.end);
      // Percent-encoding is only a custom in cookies, and a stray "%" shows that this one does not follow it.
      return hasBrokenEscape(value) ? value : percentDecode(value);
    }
  }
  return undefined;
}

/** The decoded path segment at `index`, counted from 0. */
export function paramValue({ target }: RequestView, index: number, source: string): string | undefined {
  const path = pathOf(target);
  if (path === undefined) return undefined;
  const value = percentDecode(segmentAt(path, index));
  for (const reading of otherReadings(path)) {
    if (percentDecode(segmentAt(reading, index)) !== value) throw badKey(source, AMBIGUOUS_PATH);
  }
  return value;
}

/** Normalized, so that all spellings of a path share an owner whether or not the service tells them apart. */
export function pathValue({ target }: RequestView): string | undefined {
  const path = pathOf(target);
  if (path === undefined) return undefined;
  const value = normalizePath(path);
  for (const reading of otherReadings(path)) if (normalizePath(reading) !== value) throw badKey('path', AMBIGUOUS_PATH);
  return value;
}

/** A dual-stack listener reports an IPv4 client as ::ffff:a.b.c.d. */
export function clientAddress({ clientIp }: RequestView): string {
  return clientIp.startsWith('::ffff:') && clientIp.includes('.') ? clientIp.slice(7) : clientIp;
}

function segmentAt(path: string, index: number): string {
  let start = 1;
  for (let i = 0; i < index; i++) start = indexOrEnd(path, '/', start) + 1;
  return path.slice(start, indexOrEnd(path, '/', start));
}

function indexOrEnd(text: string, character: string, from: number): number {
  const at = text.indexOf(character, from);
  return at < 0 ? text.length : at;
}

function plusToSpace(text: string): string {
  return text.includes('+') ? text.replaceAll('+', ' ') : text;
}
