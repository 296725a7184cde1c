import { CR, isBlank, isInToken, MessageError } from './syntax.ts';

const COLON = 0x3a;

/** Where the line that has its LF at this offset stops. */
export function lineStop(text: string, lf: number): number {
  return lf > 0 && text.charCodeAt(lf - 1) === CR ? lf - 1 : lf;
}

/** The offset of the colon behind the field name that starts here, or -1. */
export function nameEnd(text: string, start: number): number {
  let at = start;
  while (at < text.length && isInToken(text.charCodeAt(at))) at++;
  return at > start && at < text.length && text.charCodeAt(at) === COLON ? at : -1;
}

/** A slice of the text without the spaces and tabs at its ends. */
export function trimmed(text: string, from: number, to: number): string {
  let start = from;
  let stop = to;
  while (start < stop && isBlank(text.charCodeAt(start))) start++;
  while (stop > start && isBlank(text.charCodeAt(stop - 1))) stop--;
  return text.slice(start, stop);
}

/** The names and values, in turn, of the lines from `start` on. The text is a whole section from a SectionReader. */
export function parseFields(text: string, start: number, unfolds: boolean): string[] {
  const fields: string[] = [];
  for (let at = start; ; ) {
    const lf = text.indexOf('\n', at);
    const stop = lineStop(text, lf);
    if (stop <= at) return fields;
    const colon = nameEnd(text, at);
    if (colon >= 0) fields.push(text.slice(at, colon), trimmed(text, colon + 1, stop));
    else if (!isBlank(text.charCodeAt(at))) throw new MessageError('a field does not begin with a name and a colon');
    else if (unfolds && fields.length > 0) {
      // RFC 9112 §5.2.
      const [before, more] = [fields.pop() as string, trimmed(text, at, stop)];
      fields.push(before === '' || more === '' ? before + more : `${before} ${more}`);
    } else throw new MessageError('a field is folded over two lines');
    at = lf + 1;
  }
}

/** The number that a Content-Length states. */
export function parseLength(value: string): number {
  let length = value === '' ? Number.NaN : 0;
  for (let i = 0; i < value.length; i++) {
    const digit = value.charCodeAt(i) - 0x30;
    length = digit >= 0 && digit <= 9 ? length * 10 + digit : Number.NaN;
  }
  if (Number.isNaN(length)) throw new MessageError('Content-Length is not plain digits');
  if (length > Number.MAX_SAFE_INTEGER) throw new MessageError('Content-Length is out of range');
  return length;
}

/** Bits for the options of a Connection field. */
const CLOSE = 1;
const KEEP_ALIVE = 2;
/** The bit for `Connection: upgrade`. */
export const UPGRADE = 4;

const OPTIONS: readonly (readonly [number, RegExp])[] = [
  [CLOSE, /(?:^|,)[ \t]*close[ \t]*(?:,|$)/i],
  [KEEP_ALIVE, /(?:^|,)[ \t]*keep-alive[ \t]*(?:,|$)/i],
  [UPGRADE, /(?:^|,)[ \t]*upgrade[ \t]*(?:,|$)/i],
];

/** The options of a Connection field, as the bits above. */
export function parseConnection(value: string): number {
  if (value === 'keep-alive') return KEEP_ALIVE;
  return OPTIONS.reduce((bits, [bit, pattern]) => (pattern.test(value) ? bits | bit : bits), 0);
}

/** Whether the connection stays open after a message with these Connection bits (RFC 9112 §9.3). */
export function isPersistent(version: string, options: number): boolean {
  return (options & CLOSE) === 0 && (version === '1.1' || (options & KEEP_ALIVE) !== 0);
}
