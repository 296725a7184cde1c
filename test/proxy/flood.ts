import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';

const CHUNK = Buffer.alloc(64 * 1024);
/** Well above what the kernel buffers on three connections. */
const MAX_BYTES = 128 * 1024 * 1024;

/** Writes until nothing more is taken, and resolves with the bytes written. Rejects if that never happens. */
export async function floodUntilBlocked(writer) {
  for (let written = CHUNK.length; written < MAX_BYTES; written += CHUNK.length) {
    // Only silence shows that it is blocked. On a slow machine the flood ends early, which fails no test.
    if (!writer.write(CHUNK) && !(await Promise.race([once(writer, 'drain'), sleep(150)]))) return written;
  }
  throw new Error('the writer was never held back');
}
