import { isUtf8 } from 'node:buffer';
import { SetupError } from '../common/errors.ts';

type TextEncoding = 'utf-8' | 'utf-16le' | 'utf-16be' | 'utf-32';

/** By the byte-order mark, or else by where the zero bytes of ASCII characters fall (as in YAML 1.2, 5.2). */
export function detectEncoding(bytes: Buffer): TextEncoding {
  const head = bytes.subarray(0, 4).toString('hex');
  if (/^(?:0000feff|fffe0000|000000..|..000000)$/.test(head)) return 'utf-32';
  if (head.startsWith('fffe')) return 'utf-16le';
  if (head.startsWith('feff')) return 'utf-16be';
  if (/^00../.test(head)) return 'utf-16be';
  if (/^..00/.test(head)) return 'utf-16le';
  return 'utf-8';
}

/**
 * The text of a file as an editor saved it: UTF-8 or UTF-16, with or without a byte-order mark. A legacy code page
 * cannot be told from another, so it is refused. The error does not name the file: the caller does.
 */
export function decodeText(bytes: Buffer): string {
  const encoding = detectEncoding(bytes);
  if (encoding === 'utf-32') throw new SetupError('the file is UTF-32 or not text: save it as UTF-8');
  if (encoding === 'utf-8' && !isUtf8(bytes)) {
    throw new SetupError(`line ${firstBadLine(bytes)} is not UTF-8 (a Windows code page?): save the file as UTF-8`);
  }
  const text = encoding === 'utf-8' ? bytes.toString() : decodeUtf16(bytes, encoding);
  if (text.includes('\0')) throw new SetupError('the file has zero bytes in it, so it is not text: save it as UTF-8');
  // Also at the start of later lines, where joining files leaves one.
  return text.replace(/^\ufeff+/gm, '');
}

function decodeUtf16(bytes: Buffer, encoding: 'utf-16le' | 'utf-16be'): string {
  if (bytes.length % 2 === 0) {
    const text = (encoding === 'utf-16be' ? Buffer.from(bytes).swap16() : bytes).toString('utf16le');
    if (!/\p{Surrogate}/u.test(text)) return text;
  }
  throw new SetupError('the file starts as UTF-16 but is cut short or mixed with another encoding: save it as UTF-8');
}

function firstBadLine(bytes: Buffer): number {
  const lines = bytes.toString('latin1').split(/\r\n?|\n/);
  return lines.findIndex((line) => !isUtf8(Buffer.from(line, 'latin1'))) + 1;
}
