import type { OnReadOpts } from 'node:net';
import { type Flushable, flushSoon } from '../io/flush.ts';
import { copyOf, LARGE_PIECE, ReadBuffer } from '../io/read-buffers.ts';

/** The connection that parses the bytes. They are valid only until `onBytes` returns. */
export interface BytesListener {
  /** Bytes that come now answer no request. */
  readonly idle: boolean;
  onBytes(bytes: Buffer, start: number, end: number): void;
}

/** A read up to this size waits for the end of the event loop's turn, and is parsed in a row with those of others. */
const SHORT_READ = 4096;
const READ_BYTES = 64 * 1024;

/**
 * All sockets read into its start, since Node's own reading allocates 64 KiB outside the heap for each read, however
 * short. The rest holds the reads that wait. Nothing that leaves a MemberReader points into it.
 */
const shared = Buffer.allocUnsafeSlow(3 * READ_BYTES);
const landing = shared.subarray(0, READ_BYTES);
let waiting = 0;
let waitingEnd = READ_BYTES;

/** Reads a member's bytes into reused buffers, and copies or lends the pieces of a body out of them. */
export class MemberReader implements Flushable {
  readonly #listener: BytesListener;
  /** Where in `shared` the read that waits is; 0 if none does. */
  #start = 0;
  #end = 0;
  /** Where the next read goes, if not to `landing`. */
  #bulk: ReadBuffer | undefined = undefined;

  constructor(listener: BytesListener) {
    this.#listener = listener;
  }

  /** For a socket in the clear. */
  get onread(): OnReadOpts {
    return { buffer: () => this.#bulk?.bytes ?? landing, callback: (length) => this.#onRead(length) };
  }

  /** For any other stream. */
  readonly onData = (chunk: Buffer): void => this.#listener.onBytes(chunk, 0, chunk.length);

  /** Passes on the read that waits. */
  flush(): void {
    const start = this.#start;
    if (start === 0) return;
    this.#start = 0;
    this.#listener.onBytes(shared, start, this.#end);
    if (--waiting === 0) waitingEnd = READ_BYTES;
  }

  /** Hands a part of the bytes that are being parsed to a listener, in memory that it may keep. */
  deliver(bytes: Buffer, start: number, end: number, listener: { onChunk(chunk: Buffer): void }): void {
    const length = end - start;
    const bulk = bytes === this.#bulk?.bytes ? this.#bulk : undefined;
    // A slice keeps all of its read in memory.
    const mayKeep = bytes !== shared && bulk === undefined && length > SHORT_READ;
    if (bulk !== undefined && length >= LARGE_PIECE) bulk.lend(start, end, listener);
    else listener.onChunk(mayKeep ? bytes.subarray(start, end) : copyOf(bytes, start, end));
  }

  #onRead(length: number): boolean {
    const bulk = this.#bulk;
    this.flush();
    if (bulk === undefined && length <= SHORT_READ && waitingEnd + length <= shared.length && !this.#listener.idle) {
      shared.copyWithin(waitingEnd, 0, length);
      waiting++;
      this.#start = waitingEnd;
      this.#end = waitingEnd += length;
      flushSoon(this);
      return true;
    }
    this.#listener.onBytes(bulk?.bytes ?? shared, 0, length);
    bulk?.release();
    // A read that fills its buffer is part of a long body. The next is larger, and has a buffer that needs no copy.
    this.#bulk = length === (bulk?.bytes ?? landing).length ? ReadBuffer.take() : undefined;
    return true;
  }
}
