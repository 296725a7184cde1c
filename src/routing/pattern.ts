import { SetupError } from '../common/errors.ts';
import { toKey } from '../ring/key.ts';
import { hasBrokenEscape, percentDecode } from './percent.ts';
import { plainHost } from './request-view.ts';

type PathSegment = { readonly literal: string } | { readonly param: string };

/** A route's `path`, split at its slashes. */
export interface PathPattern {
  /** Literals are bytes, decoded. */
  readonly segments: readonly PathSegment[];
  /** Whether it ends in `/*`. */
  readonly rest: boolean;
}

const PARAM_NAME = /^[A-Za-z_][\w-]*$/;
const HOST_PATTERN = /^(?:\[[\da-f:.]+\]|(?:\*\.)?[\w~-][\w.~-]*)$/i;

/** Reads a pattern such as `/rooms/:id/*`, or throws a SetupError. */
export function parsePathPattern(text: string): PathPattern {
  const mistake = (what: string) => new SetupError(`the path ${JSON.stringify(text)} ${what}`);
  if (text[0] !== '/') throw mistake('must start with "/", such as /rooms/:id/*');
  if (/[?#]/.test(text)) throw mistake('may not contain "?" or "#": for a key in the query, write key: query:NAME');
  if (hasBrokenEscape(text)) throw mistake('has a "%" that starts no escape: write it as %25');

  const parts = text.slice(1).split('/');
  const rest = parts.at(-1) === '*';
  if (rest || parts.at(-1) === '') parts.pop();
  const params = new Set<string>();
  const segments = parts.map((part): PathSegment => {
    if (part.includes('*')) throw mistake('may have "*" only as its whole last segment: for one segment, write :name');
    if (/^\{\w+\}$/.test(part)) throw mistake(`has ${part}: write a parameter as :${part.slice(1, -1)}`);
    if (part[0] !== ':') {
      const literal = percentDecode(toKey(part));
      if (['', '.', '..'].includes(literal) || part.includes('\\')) {
        throw mistake('may not contain "//", a backslash or a dot segment, which services read in different ways');
      }
      return { literal };
    }
    const param = part.slice(1);
    if (!PARAM_NAME.test(param)) throw mistake('has a bad parameter: one is a whole segment, such as :room_id');
    if (params.has(param)) throw mistake(`has :${param} twice`);
    params.add(param);
    return { param };
  });
  return { segments, rest };
}

/** Reads `example.com` or `*.example.com` into the form requests are compared in, or throws a SetupError. */
export function parseHostPattern(text: string): string {
  if (HOST_PATTERN.test(text)) return plainHost(text);
  throw new SetupError(
    `the host ${JSON.stringify(text)} must be like example.com or *.example.com, in ASCII and with no scheme or port`,
  );
}
