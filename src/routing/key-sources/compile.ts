import { SetupError } from '../../common/errors.ts';
import { type Key, toKey } from '../../ring/key.ts';
import { parsePathPattern } from '../pattern.ts';
import { hostOf, type RequestView } from '../request-view.ts';
import { compileCapture } from './capture.ts';
import { jsonKey, parsePointer } from './json.ts';
import { jwtClaim } from './jwt.ts';
import {
  clientAddress,
  cookieValue,
  headerValue,
  paramValue,
  pathValue,
  queryValue,
  refuseEncoded,
} from './readers.ts';
import { isTemplate, parseTemplate } from './template.ts';

/** A plain source such as `header:x-key`, a template of them, or the first group of a pattern in either's value. */
export type KeySource = string | { from: string; match: string };

/** The next source to try is in the body, and none was given. */
export const NEEDS_BODY: unique symbol = Symbol('needs body');

export type FoundKey = Key | undefined | typeof NEEDS_BODY;
export type KeyFinder = (request: RequestView, body?: Buffer) => FoundKey;

type KeyReader = (request: RequestView, body: Buffer | undefined) => string | undefined | typeof NEEDS_BODY;

/** RFC 9110 §5.6.2. */
const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;
const KINDS = 'header:NAME, query:NAME, cookie:NAME, param:NAME, json:/POINTER, jwt:CLAIM, path, host or ip';

/**
 * Makes a function that gives the first of `sources` that is present and not empty. With `param:` sources it is for
 * requests that matched `pathPattern`. Throws a SetupError for a source that is not valid.
 */
export function compileKeySources(sources: readonly KeySource[], pathPattern?: string): KeyFinder {
  const compiled = sources.map((source) => compile(source, pathPattern));
  return (request, body) => {
    for (const source of compiled) {
      const found = source(request, body);
      if (found !== undefined && found !== '') return found as FoundKey;
    }
    return undefined;
  };
}

/** The plain sources that one reads. Throws a SetupError for a template that is not valid. */
export function plainSourcesOf(source: KeySource): string[] {
  if (typeof source !== 'string') return plainSourcesOf(source.from);
  if (!isTemplate(source)) return [source];
  return parseTemplate(source).flatMap((part) => ('source' in part ? [part.source] : []));
}

/** Whether any of these routes makes its key of the client's address. */
export function isKeyedByIp(routes: readonly { readonly key: readonly KeySource[] }[]): boolean {
  return routes.some(({ key }) => key.flatMap(plainSourcesOf).includes('ip'));
}

/** For a message that a client may see, so without the pattern. */
export function describeKeySource(source: KeySource): string {
  return typeof source === 'string' ? source : `part of ${source.from}`;
}

function compile(source: KeySource, pathPattern: string | undefined): KeyReader {
  if (typeof source === 'string') return (isTemplate(source) ? compileTemplate : compilePlain)(source, pathPattern);
  const whole = compile(source.from, pathPattern);
  const capture = compileCapture(source.match, source.from);
  return (request, body) => {
    const value = whole(request, body);
    return typeof value === 'string' ? capture(value) : value;
  };
}

function compileTemplate(text: string, pathPattern: string | undefined): KeyReader {
  const parts = parseTemplate(text).map((part) =>
    'source' in part ? compilePlain(part.source, pathPattern) : toKey(part.literal),
  );
  return (request, body) => {
    let key = '';
    let needsBody = false;
    for (const part of parts) {
      const value = typeof part === 'string' ? part : part(request, body);
      if (value === undefined || value === '') return undefined;
      // The body is only worth reading once every other part is there.
      if (value === NEEDS_BODY) needsBody = true;
      else key += value;
    }
    return needsBody ? NEEDS_BODY : key;
  };
}

function compilePlain(text: string, pathPattern: string | undefined): KeyReader {
  if (text === 'path') return pathValue;
  if (text === 'host') return hostOf;
  if (text === 'ip') return clientAddress;

  const mistake = (what: string) => new SetupError(`the key source ${JSON.stringify(text)} ${what}`);
  const [, kind, name = ''] = /^(header|query|cookie|param|json|jwt):(.*)$/s.exec(text) ?? [];
  if (kind === undefined) {
    throw mistake(`is unknown: write ${KINDS}${TOKEN.test(text) ? `, such as header:${text}` : ''}`);
  }
  if (name[0] === ' ') throw mistake('has a space after the colon');
  if (kind === 'json') {
    const pointer = parsePointer(name);
    if (pointer === undefined) {
      throw mistake('needs a JSON Pointer, such as json:/user/id; in a name, write "~" as ~0 and "/" as ~1');
    }
    return (request, body) => {
      if (body === undefined) return NEEDS_BODY;
      if (body.length > 0) refuseEncoded(request, text);
      return jsonKey(body, pointer, text);
    };
  }

  if (name === '') throw mistake(`needs a name, such as ${kind}:${kind === 'jwt' ? 'sub' : 'id'}`);
  if (kind === 'jwt') {
    const claim = toKey(name);
    return (request) => jwtClaim(request, claim, text);
  }
  if (kind === 'query') {
    const bytes = toKey(name);
    return (request) => queryValue(request, bytes, text);
  }
  if (kind === 'param') {
    if (pathPattern === undefined) throw mistake(`needs a route with a path, such as /rooms/:${name}/*`);
    const { segments } = parsePathPattern(pathPattern);
    const index = segments.findIndex((segment) => 'param' in segment && segment.param === name);
    if (index < 0) throw mistake(`names no parameter of the path ${JSON.stringify(pathPattern)}`);
    return (request) => paramValue(request, index, text);
  }
  if (!TOKEN.test(name)) throw mistake(`has a character that a ${kind}'s name cannot have`);
  if (kind === 'cookie') return (request) => cookieValue(request, name);
  const lowerName = name.toLowerCase();
  return (request) => headerValue(request, lowerName, text);
}
