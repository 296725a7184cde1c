import { Buffer } from 'node:buffer';

/** From this size on, a piece of a body is lent in its read buffer. A smaller one is copied out. */
export const LARGE_PIECE = 32 * 1024;
const BUFFER_BYTES = 256 * 1024;
/** Buffers that are kept for reuse, and for how many milliseconds without any use. */
const MOST_SPARE = 64;
const SPARE_TIME = 2000;

const spare: ReadBuffer[] = [];
let expiry: NodeJS.Timeout | undefined;
let loan: { readonly chunk: Buffer; readonly from: ReadBuffer } | undefined;

/**
 * A buffer for one read of a long body. A new one for each read would force full garbage collections. It is used again
 * only when every piece that was lent from it has been given back, so a reader that ignores loans may keep its piece.
 */
export class ReadBuffer {
  readonly bytes = Buffer.allocUnsafeSlow(BUFFER_BYTES);
  #users = 0;

  /** The caller must call `release` when it is done. */
  static take(): ReadBuffer {
    const buffer = spare.pop() ?? new ReadBuffer();
    buffer.#users = 1;
    return buffer;
  }

  /** After a failed write the bytes may still be in use, so they are left to the garbage collector. */
  readonly release = (error?: Error | null): void => {
    if (error || --this.#users > 0 || spare.length === MOST_SPARE) return;
    spare.push(this);
    expiry = expiry?.refresh() ?? setTimeout(() => spare.splice(0), SPARE_TIME).unref();
  };

  lend(start: number, end: number, reader: { onChunk(chunk: Buffer): void }): void {
    const chunk = this.bytes.subarray(start, end);
    this.#users++;
    loan = { chunk, from: this };
    try {
      reader.onChunk(chunk);
    } finally {
      loan = undefined;
    }
  }
}

/** If the chunk is on loan right now, the function that gives it back. Pass that to `write` as the callback. */
export function takeOverLoan(chunk: Buffer): ReadBuffer['release'] | undefined {
  if (loan?.chunk !== chunk) return undefined;
  const { release } = loan.from;
  loan = undefined;
  return release;
}

/** Unlike a slice, the copy does not keep the whole read in memory, and survives the reuse of its buffer. */
export function copyOf(bytes: Buffer, start: number, end: number): Buffer {
  const copy = Buffer.allocUnsafe(end - start);
  // For a few bytes a loop is quicker than the call.
  if (end - start > 64) bytes.copy(copy, 0, start, end);
  else for (let i = start; i < end; i++) copy[i - start] = bytes[i] as number;
  return copy;
}
