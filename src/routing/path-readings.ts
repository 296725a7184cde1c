import { RinghopError } from '../common/errors.ts';
import { percentDecode } from './percent.ts';

// The target is forwarded as it came, and services differ in how they normalize a path. A route or a key is only
// trusted when every way of reading the path gives the same one. No pattern here can backtrack over the input.

const DOT_SEGMENT = /(?:[/\\]|%2f|%5c)(?:\.|%2e){1,2}(?:$|[/\\;]|%2f|%5c)/i;
const AMBIGUOUS = new RegExp(`//|\\\\|${DOT_SEGMENT.source}`, 'i');
const PLAIN_DOTS = /^\.(\.)?$/;
const ANY_DOTS = /^(?:\.|%2e)(\.|%2e)?$/i;

/** Bounds the work on one path: its length times the number of its readings. */
const MAX_READING_BYTES = 256 * 1024;
/** A short path made for the purpose has hundreds of loose readings. One that is meant has a few. */
const MAX_LOOSE_READINGS = 64;

type PathRewrite = (path: string) => string;

const mergeSlashes: PathRewrite = (path) => path.replace(/\/{2,}/g, '/');

/** RFC 3986 §5.2.4. */
function resolveDots(path: string, dots: RegExp): string {
  const kept: string[] = [];
  let endsInDots = false;
  for (const segment of path.slice(1).split('/')) {
    const match = dots.exec(segment);
    endsInDots = match !== null;
    if (match === null) kept.push(segment);
    else if (match[1] !== undefined) kept.pop();
  }
  if (endsInDots) kept.push('');
  return `/${kept.join('/')}`;
}

/** What a service may do to a path, in the order it would. It may take any of the steps and leave the others. */
const REWRITES: readonly PathRewrite[] = [
  // WHATWG URL parsers take a backslash for a slash, and what follows two leading slashes for a host.
  (path) => path.replaceAll('\\', '/'),
  (path) => path.replace(/^\/{2,}[^/]*\/?/, '/'),
  // An escaped slash is data, unless there is a dot segment for it to move: nginx decodes first and resolves after.
  (path) => (DOT_SEGMENT.test(path) ? path.replace(/%2f/gi, '/') : path),
  (path) => (DOT_SEGMENT.test(path) ? path.replace(/%5c/gi, '/') : path),
  // Servlet containers take `..;x` for `..`.
  (path) => path.replace(/(\/(?:\.|%2e){1,2});[^/]*/gi, '$1'),
  mergeSlashes,
  (path) => resolveDots(path, PLAIN_DOTS),
  (path) => resolveDots(path, ANY_DOTS),
  mergeSlashes,
];

/** Servlet containers drop each segment's `;parameters`. */
export const dropParameters: PathRewrite = (path) => path.replace(/;[^/]*/g, '');

const cutAt =
  (end: RegExp): PathRewrite =>
  (path) =>
    path.split(end, 1)[0] as string;

/** Some routers end the path at the first `;`. A `?` or a NUL can only come from an escape that was decoded. */
const SHORTENINGS: readonly PathRewrite[] = [cutAt(/[?#\0]/), cutAt(/;/), dropParameters];
/** A web server in front of the service may decode the path, and the service then reads it anew. */
const LOOSE_REWRITES = [...SHORTENINGS, ...REWRITES, percentDecode, ...SHORTENINGS, ...REWRITES, normalizePath];
const NOT_PLAIN = /[%;#\\]|\/[./]/;

const NONE: readonly string[] = [];

/** The other paths that a service might take this one for. Nearly always there are none. */
export function otherReadings(path: string): readonly string[] {
  return AMBIGUOUS.test(path) ? readingsBy(REWRITES, path).slice(1) : NONE;
}

/** The path and all that even a lax service might take it for, decoded or not. For keeping requests away from a path. */
export function looseReadings(path: string): readonly string[] {
  return NOT_PLAIN.test(path) ? readingsBy(LOOSE_REWRITES, path, MAX_LOOSE_READINGS) : [path];
}

function readingsBy(rewrites: readonly PathRewrite[], path: string, most = Infinity): string[] {
  const readings = new Set([path]);
  for (const rewrite of rewrites) {
    for (const reading of [...readings]) readings.add(rewrite(reading));
    if (readings.size > most) throw new RinghopError('bad_request', 'The path can be read in too many ways');
    if (readings.size * path.length > MAX_READING_BYTES) {
      throw new RinghopError('bad_request', 'The path is long and can be read in too many ways');
    }
  }
  return [...readings];
}

/** Decoded once, with slashes merged and dot segments resolved. */
export function normalizePath(path: string): string {
  const decoded = percentDecode(path);
  return decoded.includes('//') || decoded.includes('/.') ? resolveDots(mergeSlashes(decoded), PLAIN_DOTS) : decoded;
}
