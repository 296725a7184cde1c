import { SetupError } from '../common/errors.ts';
import { compileCapture } from './key-sources/capture.ts';
import { compileKeySources } from './key-sources/compile.ts';
import { parseHostPattern, parsePathPattern } from './pattern.ts';

/** What is wrong with a route's `path`, if anything. Like the other checks, it runs the router's own parser. */
export const checkPathPattern = (text: string) => mistakeIn(() => parsePathPattern(text));
/** What is wrong with a route's `host`, if anything. */
export const checkHostPattern = (text: string) => mistakeIn(() => parseHostPattern(text));
/** What is wrong with a key source's `match`, if anything. */
export const checkCapturePattern = (pattern: string) => mistakeIn(() => compileCapture(pattern, ''));

/** What is wrong with a key source or a template, if anything, on a route with that path. */
export function checkKeySource(text: string, pathPattern?: string): string | undefined {
  // A bad path is reported where it stands, and not again for each of its parameters.
  if (text.startsWith('param:') && pathPattern !== undefined && checkPathPattern(pathPattern)) return undefined;
  return mistakeIn(() => compileKeySources([text], pathPattern));
}

function mistakeIn(parse: () => unknown): string | undefined {
  try {
    parse();
    return undefined;
  } catch (error) {
    if (error instanceof SetupError) return error.message;
    throw error;
  }
}
