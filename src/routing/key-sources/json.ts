import { fieldValues } from '../../common/fields.ts';
import { type Key, keyText, toKey } from '../../ring/key.ts';
import type { RequestView } from '../request-view.ts';
import { badKey, headerValue, requireSameValue } from './readers.ts';

/** The names of a JSON Pointer (RFC 6901) as bytes. Undefined if it is not one, or if it points at the whole body. */
export function parsePointer(text: string): string[] | undefined {
  if (text[0] !== '/' || /~(?![01])/.test(text)) return undefined;
  const names = text.slice(1).split('/');
  return names.map((name) => toKey(name.replaceAll('~1', '/').replaceAll('~0', '~')));
}

/** An open object or array that the pointer leads through. */
interface Level {
  readonly isArray: boolean;
  /** The index or the name of the value that comes next. Undefined where a name comes next. */
  next: number | string | undefined;
}

const BYTE_ORDER_MARK = '\xef\xbb\xbf';
const CONTAINER = /^[ \t\r\n]*[[{]/;
const OBJECT = /^[ \t\r\n]*\{/;
/** RFC 6750 §2.1, holding the three parts of RFC 7515 §7.1. Some issuers pad them. */
const BEARER_JWT = /^bearer +[\w=+/-]+\.([\w=+/-]+)\.[\w=+/-]*$/i;

/** The string or number at `pointer` in a body. */
export function jsonKey({ headers }: RequestView, body: Buffer, pointer: string[], source: string): string | undefined {
  if (body.length > 0 && fieldValues(headers, 'content-encoding').some((coding) => !/^(?:identity)?$/i.test(coding))) {
    throw badKey(source, 'cannot be read from a body with a Content-Encoding');
  }
  const whole = body.toString('latin1');
  const text = whole.startsWith(BYTE_ORDER_MARK) ? whole.slice(3) : whole;
  if (!CONTAINER.test(text)) return undefined;
  if (!isJson(text)) throw badKey(source, 'cannot be read, as the body is not valid JSON');
  return scalarAt(text, pointer, source);
}

/** A top-level claim, unverified. Credentials that are no JWT have none, which leaves them to the next source. */
export function jwtClaim(request: RequestView, claim: string, source: string): string | undefined {
  const payload = BEARER_JWT.exec(headerValue(request, 'authorization', source) ?? '')?.[1];
  if (payload === undefined) return undefined;
  const claims = Buffer.from(payload, 'base64url').toString('latin1');
  return OBJECT.test(claims) && isJson(claims) ? scalarAt(claims, [claim], source) : undefined;
}

function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

/**
 * The string or number at `pointer`, in a valid object or array. JSON.parse would round a long number and hide a
 * repeated name, so it only checks the syntax, and the text is scanned here. Neither recurses.
 */
function scalarAt(text: string, pointer: readonly string[], source: string): string | undefined {
  let value: string | undefined;
  for (const token of tokensAt(text, pointer)) value = requireSameValue(value, keyOf(token, source), source);
  return value;
}

/** Each value that the pointer leads to, as written, and `null` for each way of following it that ends early. */
function tokensAt(text: string, pointer: readonly string[]): string[] {
  const tokens: string[] = [];
  const levels: Level[] = [];
  let leadsNowhere = false;
  for (let at = 0, end = 0; at < text.length; at = end) {
    end = at + 1;
    const character = text[at] as string;
    if (character <= ' ' || character === ':') continue;
    const level = levels.at(-1);
    if (level && character === ',') {
      level.next = level.isArray ? (level.next as number) + 1 : undefined;
    } else if (character === '}' || character === ']') {
      if (leadsNowhere) tokens.push('null');
      leadsNowhere = false;
      levels.pop();
    } else if (level && level.next === undefined) {
      end = endOfString(text, at);
      level.next = stringOf(text.slice(at, end));
    } else if (level && String(level.next) !== pointer[levels.length - 1]) {
      end = endOfValue(text, at);
    } else if (levels.length < pointer.length && (character === '{' || character === '[')) {
      levels.push({ isArray: character === '[', next: character === '[' ? 0 : undefined });
      leadsNowhere = true;
    } else {
      end = endOfValue(text, at);
      tokens.push(levels.length === pointer.length ? text.slice(at, end) : 'null');
      leadsNowhere = false;
    }
  }
  return tokens;
}

function keyOf(token: string, source: string): string {
  if (token === 'null') return '';
  if (token[0] === '"') return stringOf(token);
  if (/^[-\d]/.test(token)) return token;
  throw badKey(source, 'must be a string or a number');
}

function stringOf(token: string): string {
  return token.includes('\\') ? toKey(JSON.parse(keyText(token as Key)) as string) : token.slice(1, -1);
}

function endOfString(text: string, start: number): number {
  let at = start + 1;
  while (text[at] !== '"') at += text[at] === '\\' ? 2 : 1;
  return at + 1;
}

/** Only for a value inside an object or an array, in valid JSON. */
function endOfValue(text: string, start: number): number {
  let depth = 0;
  for (let at = start; ; ) {
    const character = text[at] as string;
    const closes = character === '}' || character === ']';
    if (depth === 0 && (closes || character === ',' || character <= ' ')) return at;
    if (closes) depth--;
    else if (character === '{' || character === '[') depth++;
    at = character === '"' ? endOfString(text, at) : at + 1;
  }
}
