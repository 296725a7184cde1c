import { SetupError } from '../../common/errors.ts';
import { type Key, toKey } from '../../ring/key.ts';
import type { RequestView } from '../request-view.ts';
import { compileCapture } from './capture.ts';
import { compilePlainSource, KEY_SOURCE_KINDS, type KeyReader, keySourceKind, NEEDS_BODY } from './kinds.ts';

/** A plain source such as `header:x-key`, a template of them, or the first group of a pattern in either's value. */
export type KeySource = string | { from: string; match: string };

/** Throws `bad_key` or `bad_request` where a service could find another key in the same request. */
export type KeyFinder = (request: RequestView, body?: Buffer) => FoundKey;
/** On NEEDS_BODY, read the body and ask again with it, empty or not. */
export type FoundKey = Key | undefined | typeof NEEDS_BODY;

type TemplatePart = { readonly literal: string } | { readonly source: string };

const SOURCE_STARTS = Object.entries(KEY_SOURCE_KINDS).map(([word, kind]) => word + (kind.placeholder ? ':' : '}'));
const SOURCE_IN_BRACES = new RegExp(`\\{(?:${SOURCE_STARTS.join('|')})`);
const TEMPLATE_PIECE = /\{\{|\}\}|\{([^{}]*)\}|[{}]|[^{}]+/g;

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
  if (typeof source === 'string')
    return (isTemplate(source) ? compileTemplate : compilePlainSource)(source, pathPattern);
  const whole = compile(source.from, pathPattern);
  const capture = compileCapture(source.match, source.from);
  return (request, body) => {
    const value = whole(request, body);
    return typeof value === 'string' ? capture(value) : value;
  };
}

function compileTemplate(text: string, pathPattern: string | undefined): KeyReader {
  const parts = parseTemplate(text).map((part) =>
    'source' in part ? compilePlainSource(part.source, pathPattern) : toKey(part.literal),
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

function isTemplate(text: string): boolean {
  return keySourceKind(text)?.allowsBraces ? SOURCE_IN_BRACES.test(text) : /[{}]/.test(text);
}

/** Reads a template such as `{header:x-tenant}/{header:x-user}`, or throws a SetupError. */
function parseTemplate(text: string): TemplatePart[] {
  const mistake = (what: string) => new SetupError(`the key template ${JSON.stringify(text)} ${what}`);
  const parts = [...text.matchAll(TEMPLATE_PIECE)].map(([piece, source]): TemplatePart => {
    if (source !== undefined) return { source: source.trim() };
    if (piece === '{' || piece === '}') {
      throw mistake(`has a "${piece}" without its partner: for the character itself, write ${piece}${piece}`);
    }
    return { literal: piece === '{{' || piece === '}}' ? piece.slice(1) : piece };
  });
  if (parts.some((part) => 'source' in part)) return parts;
  throw mistake('names no source: put each in single braces, such as {header:x-tenant}/{header:x-user}');
}
