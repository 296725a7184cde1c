import { setTimeout as sleep } from 'node:timers/promises';

const CHUNK = Buffer.alloc(64 * 1024, 'x');

export function* someBytes(count) {
  for (let left = count; left > 0; left -= CHUNK.length) yield CHUNK.subarray(0, left);
}

/** Reads a stream to its end at no more than `rate` bytes a second, and counts the bytes. */
export async function readAtRate(stream, rate) {
  const begin = performance.now();
  let count = 0;
  for await (const chunk of stream) {
    count += chunk.length;
    const ahead = (count / rate) * 1000 - (performance.now() - begin);
    if (ahead > 5) await sleep(ahead);
  }
  return count;
}
