import { SetupError } from '../common/errors.ts';
import { compileCapture } from './key-sources/capture.ts';
import { compileKeySources } from './key-sources/compile.ts';
import { parseHostPattern, parsePathPattern } from './pattern.ts';

// For the config validator: each says what is wrong, or gives undefined. They run the router's own parsers.

export function checkPathPattern(text: string): string | undefined {
  return mistakeIn(() => parsePathPattern(text));
}

export function checkHostPattern(text: string): string | undefined {
  return mistakeIn(() => parseHostPattern(text));
}

export function checkKeySource(text: string, pathPattern?: string): string | undefined {
  // A bad path is reported where it stands, and not again for each of its parameters.
  if (text.startsWith('param:') && pathPattern !== undefined && checkPathPattern(pathPattern)) return undefined;
  return mistakeIn(() => compileKeySources([text], pathPattern));
}

export function checkCapturePattern(pattern: string): string | undefined {
  return mistakeIn(() => compileCapture(pattern, ''));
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
