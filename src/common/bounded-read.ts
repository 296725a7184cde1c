import { closeSync, openSync, readSync } from 'node:fs';

/** A file's bytes, or undefined if it has more than `limit`. It goes by reading, not by the size, which a pipe lacks. */
export function readAtMost(file: string, limit: number): Buffer | undefined {
  const chunks: Buffer[] = [];
  const descriptor = openSync(file, 'r');
  try {
    const scratch = Buffer.allocUnsafe(64 * 1024);
    for (let total = 0; total <= limit; ) {
      const length = readSync(descriptor, scratch);
      if (length === 0) return Buffer.concat(chunks);
      chunks.push(Buffer.from(scratch.subarray(0, length)));
      total += length;
    }
    return undefined;
  } finally {
    closeSync(descriptor);
  }
}
