import { isUtf8 } from 'node:buffer';
import { codeOf, messageOf, SetupError } from '../common/errors.ts';
import { decodeText, detectEncoding } from '../yaml/text.ts';
import { warn } from './output.ts';

const MAX_LINE_BYTES = 2 ** 20;
const MAX_UTF16_BYTES = 256 * 2 ** 20;

/** One key a line, in batches as they arrive. Blank lines are skipped; spaces are part of a key. */
export async function* keyLines(name: string, input: AsyncIterable<Buffer>): AsyncIterable<string[]> {
  let rest = '';
  let count = 0;
  let warned = false;
  const decode = (line: string): string => {
    const bytes = Buffer.from(line, 'latin1');
    count++;
    if (!isUtf8(bytes) || bytes.includes(0)) {
      throw new SetupError(`line ${count} is not UTF-8 text (a Windows code page?): save the keys as UTF-8`);
    }
    const key = bytes.toString().replace(/^\ufeff/, '');
    if (key.trim() === '') return '';
    if (!warned && key.trim() !== key) {
      warned = true;
      warn(`${name}: line ${count} starts or ends with a space, which is part of the key, there and on later lines`);
    }
    return key;
  };
  try {
    for await (const chunk of asUtf8(input)) {
      // A final CR is held back, as the LF that belongs to it may follow.
      const lines = (rest + chunk.toString('latin1')).split(/\r\n|\r(?!$)|\n/);
      rest = lines.pop() ?? '';
      yield lines.map(decode).filter(Boolean);
      if (rest.length > MAX_LINE_BYTES) throw new SetupError(`line ${count + 1} is over 1 MiB: write one key a line`);
    }
    yield [decode(rest.replace(/\r$/, ''))].filter(Boolean);
  } catch (error) {
    const reasons: Record<string, string> = { ENOENT: 'there is no such file', EISDIR: 'this is a folder' };
    throw new SetupError(`${name}: ${reasons[codeOf(error) ?? ''] ?? messageOf(error)}`);
  }
}

/** UTF-8 passes through as it comes. UTF-16, which Windows PowerShell writes, is read whole. */
async function* asUtf8(input: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
  const held: Buffer[] = [];
  let bytes = 0;
  let passes = false;
  for await (const chunk of input) {
    if (passes) {
      yield chunk;
      continue;
    }
    held.push(chunk);
    bytes += chunk.length;
    if (bytes > MAX_UTF16_BYTES) throw new SetupError('it is over 256 MiB and not UTF-8: save the keys as UTF-8');
    passes = bytes >= 2 && detectEncoding(Buffer.concat(held, Math.min(bytes, 4))) === 'utf-8';
    if (passes) yield Buffer.concat(held.splice(0));
  }
  if (held.length > 0) yield Buffer.from(decodeText(Buffer.concat(held)));
}
