import { SetupError } from '../../common/errors.ts';
import { toKey } from '../../ring/key.ts';
import { parsePathPattern } from '../pattern.ts';
import { hostOf, type RequestView } from '../request-view.ts';
import { jsonKey, jwtClaim, parsePointer } from './json.ts';
import { clientAddress, cookieValue, headerValue, paramValue, pathValue, queryValue } from './readers.ts';

/** The next source to try is in the body, and none was given. */
export const NEEDS_BODY: unique symbol = Symbol('needs body');

/** Reads one key source from a request. Undefined or empty where the request lacks it. */
export type KeyReader = (request: RequestView, body: Buffer | undefined) => string | undefined | typeof NEEDS_BODY;

interface KeySourceKind {
  /** How messages show what follows the colon. Absent for a kind that takes no name. */
  readonly placeholder?: string;
  readonly readsFrom: 'url' | 'headers' | 'body' | 'connection';
  /** Braces in its name do not make it a template. */
  readonly allowsBraces?: true;
  /** Runs once for each config. `name` follows the colon in `source`. Throws a SetupError for a bad name. */
  compile(name: string, source: string, pathPattern: string | undefined): KeyReader;
}

/** Every kind of key source. A new one is a row here, and a function that reads it, as in readers.ts. */
export const KEY_SOURCE_KINDS: Readonly<Record<string, KeySourceKind>> = {
  header: { placeholder: 'NAME', readsFrom: 'headers', compile: compileHeader },
  query: { placeholder: 'NAME', readsFrom: 'url', allowsBraces: true, compile: compileQuery },
  cookie: { placeholder: 'NAME', readsFrom: 'headers', compile: compileCookie },
  param: { placeholder: 'NAME', readsFrom: 'url', compile: compileParam },
  json: { placeholder: '/POINTER', readsFrom: 'body', allowsBraces: true, compile: compileJson },
  jwt: { placeholder: 'CLAIM', readsFrom: 'headers', allowsBraces: true, compile: compileJwt },
  path: { readsFrom: 'url', compile: () => pathValue },
  host: { readsFrom: 'url', compile: () => hostOf },
  ip: { readsFrom: 'connection', compile: () => clientAddress },
};

/** RFC 9110 §5.6.2. */
const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;

/** The kind of a plain source such as `header:x-key` or `ip`. Undefined if it has none. */
export function keySourceKind(source: string): KeySourceKind | undefined {
  const [word = ''] = source.split(':', 1);
  const kind = Object.hasOwn(KEY_SOURCE_KINDS, word) ? KEY_SOURCE_KINDS[word] : undefined;
  return source.includes(':') === (kind?.placeholder !== undefined) ? kind : undefined;
}

/** Makes the reader of a plain source, or throws a SetupError. */
export function compilePlainSource(source: string, pathPattern: string | undefined): KeyReader {
  const kind = keySourceKind(source);
  if (kind === undefined) {
    const forms = Object.entries(KEY_SOURCE_KINDS).map(([word, { placeholder: p }]) => (p ? `${word}:${p}` : word));
    const example = TOKEN.test(source) ? `, such as header:${source}` : '';
    throw invalid(source, `is unknown: write ${forms.slice(0, -1).join(', ')} or ${forms.at(-1)}${example}`);
  }
  const name = source.replace(/^\w+:?/, '');
  if (name[0] === ' ') throw invalid(source, 'has a space after the colon');
  return kind.compile(name, source, pathPattern);
}

function compileHeader(name: string, source: string): KeyReader {
  const lowerName = requireToken(name, source, 'header').toLowerCase();
  return (request) => headerValue(request, lowerName, source);
}

function compileQuery(name: string, source: string): KeyReader {
  const bytes = toKey(requireName(name, source));
  return (request) => queryValue(request, bytes, source);
}

function compileCookie(name: string, source: string): KeyReader {
  requireToken(name, source, 'cookie');
  return (request) => cookieValue(request, name);
}

function compileParam(name: string, source: string, pathPattern: string | undefined): KeyReader {
  requireName(name, source);
  if (pathPattern === undefined) throw invalid(source, `needs a route with a path, such as /rooms/:${name}/*`);
  const index = parsePathPattern(pathPattern).segments.findIndex((each) => 'param' in each && each.param === name);
  if (index < 0) throw invalid(source, `names no parameter of the path ${JSON.stringify(pathPattern)}`);
  return (request) => paramValue(request, index, source);
}

function compileJson(name: string, source: string): KeyReader {
  const pointer = parsePointer(name);
  if (pointer) return (request, body) => (body === undefined ? NEEDS_BODY : jsonKey(request, body, pointer, source));
  throw invalid(source, 'needs a JSON Pointer, such as json:/user/id; in a name, write "~" as ~0 and "/" as ~1');
}

function compileJwt(name: string, source: string): KeyReader {
  const claim = toKey(requireName(name, source, 'sub'));
  return (request) => jwtClaim(request, claim, source);
}

function requireName(name: string, source: string, example = 'id'): string {
  if (name === '') throw invalid(source, `needs a name, such as ${source}${example}`);
  return name;
}

function requireToken(name: string, source: string, kind: string): string {
  if (TOKEN.test(requireName(name, source))) return name;
  throw invalid(source, `has a character that a ${kind}'s name cannot have`);
}

function invalid(source: string, what: string): SetupError {
  return new SetupError(`the key source ${JSON.stringify(source)} ${what}`);
}
