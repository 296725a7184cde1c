import { SetupError } from '../errors.ts';
import { type Key, toKey } from '../ring/key.ts';
import { jsonKey, parsePointer } from './json.ts';
import { parsePathPattern } from './pattern.ts';
import { hostOf, type RequestView } from './request.ts';
import {
  clientAddress,
  cookieValue,
  headerValue,
  paramValue,
  pathValue,
  queryValue,
  refuseEncoded,
} from './sources.ts';

/** The next source to try is in the body, and none was given. */
export const NEEDS_BODY: unique symbol = Symbol('needs body');

export type FoundKey = Key | undefined | typeof NEEDS_BODY;
export type KeyFinder = (request: RequestView, body?: Buffer) => FoundKey;

type Source = (request: RequestView, body: Buffer | undefined) => string | undefined | typeof NEEDS_BODY;

/** RFC 9110 §5.6.2. */
const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;
const KINDS = 'header:NAME, query:NAME, cookie:NAME, param:NAME, json:/POINTER, path, host or ip';

/**
 * Makes a function that gives the first of `sources` that is present and not empty. With `param:` sources it is for
 * requests that matched `pathPattern`. Throws a SetupError for a source that is not valid.
 */
export function compileKeySources(sources: readonly string[], pathPattern?: string): KeyFinder {
  const compiled = sources.map((source) => compile(source, pathPattern));
  return (request, body) => {
    for (const source of compiled) {
      const found = source(request, body);
      if (found !== undefined && found !== '') return found as FoundKey;
    }
    return undefined;
  };
}

function compile(text: string, pathPattern: string | undefined): Source {
  if (text === 'path') return pathValue;
  if (text === 'host') return hostOf;
  if (text === 'ip') return clientAddress;

  const mistake = (what: string) => new SetupError(`the key source ${JSON.stringify(text)} ${what}`);
  const [, kind, name = ''] = /^(header|query|cookie|param|json):(.*)$/s.exec(text) ?? [];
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

  if (name === '') throw mistake(`needs a name, such as ${kind}:id`);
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
  if (kind === 'cookie') return (request) => cookieValue(request, name, text);
  const lowerName = name.toLowerCase();
  return (request) => headerValue(request, lowerName, text);
}
