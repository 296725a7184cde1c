import { statSync } from 'node:fs';
import { readAtMost } from '../common/bounded-read.ts';
import { SetupError, whyUnreadable } from '../common/errors.ts';
import { decodeText } from '../yaml/text.ts';

/** Room for a bundle of every public authority. */
const MOST_BYTES = 2 ** 20;

/** Whether it can go in a header. The HTTP client's own complaint might show the value. */
export function isBearerToken(text: string): boolean {
  return /^[\x20-\x7e]+$/.test(text);
}

/** The text of a small file, or a SetupError whose message follows the file's name. */
export function readCredentialFile(path: string): string {
  let text: string | undefined;
  try {
    // A pipe would block for ever at the second read.
    const bytes = statSync(path).isFile() ? readAtMost(path, MOST_BYTES) : undefined;
    text = bytes && decodeText(bytes).trim();
  } catch (error) {
    throw new SetupError(whyUnreadable(error), { cause: error });
  }
  if (text === undefined) throw new SetupError('is not a plain file of at most 1 MiB');
  if (text === '') throw new SetupError('is empty');
  return text;
}

/** As `readCredentialFile`, for a file that holds a token. */
export function readTokenFile(path: string): string {
  const token = readCredentialFile(path);
  if (!isBearerToken(token)) throw new SetupError('does not hold a token, which is one line of ASCII');
  return token;
}

/** Gives what `read` gives on each call, or the last good value while it throws, as in the middle of a rotation. */
export function keepingLastGood<Value>(read: () => Value, first: Value = read()): () => Value {
  let last = first;
  return () => {
    try {
      last = read();
    } catch (error) {
      if (!(error instanceof SetupError)) throw error;
    }
    return last;
  };
}
