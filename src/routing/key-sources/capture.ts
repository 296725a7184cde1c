import { isUtf8 } from 'node:buffer';
import { createRequire } from 'node:module';
import type { RE2JS } from 're2js';
import { SetupError } from '../../common/errors.ts';
import { type Key, keyText, toKey } from '../../ring/key.ts';
import { badKey } from './readers.ts';

/** RE2 takes at most one step for each instruction of a pattern and each byte of a value, so these bound its time. */
const CAPTURE_LIMITS = { patternCharacters: 1000, instructions: 1000, valueBytes: 8192, steps: 1_000_000 } as const;

/** What other dialects have and RE2 has not, by how the part that it refuses starts. */
const UNSUPPORTED: readonly (readonly [RegExp, string])[] = [
  [/^\(\?<?[=!]/, 'lookahead and lookbehind are not supported: match that text too, outside the group'],
  [/^\\[1-9kg]/, 'backreferences are not supported'],
  [/^(?:\(\?>|[*+?}]\+$)/, 'atomic groups and possessive repeats are not supported: use plain ones'],
  [/^\\u/, '\\u is not supported: write the character itself, or \\x{00e9}'],
  [/^\\Z/, '\\Z is not supported: write $'],
];

const NON_ASCII = /[\x80-\xff]/;
const require = createRequire(import.meta.url);

/** Makes a function that gives the first group of `pattern` in a value. Throws a SetupError for a bad pattern. */
export function compileCapture(pattern: string, source: string): (value: string) => string | undefined {
  const regex = compileRegex(pattern);
  const longest = Math.min(CAPTURE_LIMITS.valueBytes, Math.floor(CAPTURE_LIMITS.steps / regex.programSize()));
  const firstGroup = (text: string) => regex.exec(text)?.[1] as string | undefined;
  return (value) => {
    // Searching only the start could cut the key short, and give it another owner.
    if (value.length > longest) throw badKey(source, `is in a value over ${longest} bytes, too long for its pattern`);
    // A pattern is text, so it is matched against characters wherever the bytes are UTF-8.
    if (!NON_ASCII.test(value) || !isUtf8(Buffer.from(value, 'latin1'))) return firstGroup(value);
    return toKey(firstGroup(keyText(value as Key)) ?? '');
  };
}

function compileRegex(pattern: string): RE2JS {
  if (pattern.length > CAPTURE_LIMITS.patternCharacters) {
    throw new SetupError(`the pattern is over ${CAPTURE_LIMITS.patternCharacters} characters: shorten it`);
  }
  const mistake = (what: string) => new SetupError(`the pattern ${JSON.stringify(pattern)} ${what}`);
  if (/^\/\^.*\/[a-z]*$|^\/.*\$\/[a-z]*$/s.test(pattern)) {
    throw mistake('stands between slashes, which would be matched too: remove them, and write the flag i as (?i)');
  }
  // Loaded here, so that a config without a pattern does not pay for it.
  const re2 = require('re2js') as typeof import('re2js');
  let regex: RE2JS;
  try {
    regex = re2.RE2JS.compile(pattern);
  } catch (error) {
    if (!(error instanceof re2.RE2JSSyntaxException)) throw error;
    const part = error.getPattern() ?? '';
    const why = UNSUPPORTED.find(([start]) => start.test(part))?.[1] ?? `${error.getDescription()}: ${part}`;
    throw mistake(`is not valid in RE2's syntax: ${why}`);
  }
  if (regex.groupCount() === 0) throw mistake('has no group: put ( ) round the part that is the key');
  if (regex.programSize() > CAPTURE_LIMITS.instructions) {
    const size = `${regex.programSize()} instructions, and may have ${CAPTURE_LIMITS.instructions}`;
    throw mistake(`has ${size}: write + or * in place of a large count such as {1,500}`);
  }
  return regex;
}
