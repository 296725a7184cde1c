// A frame starts with eight bytes: one for its type, three for its stream, and four for a number, most significant first.

/** Only the node that opened the link opens streams. */
export const OPEN = 1;
/** Answers OPEN. No request is sent on a stream before it. */
export const ACCEPT = 2;
/** The number is how many bytes follow. */
export const DATA = 3;
/** No more data follows in this direction. */
export const END = 4;
/** The stream is closed both ways, or refused. */
export const RESET = 5;
/** The number is added to what the other side may send. */
export const CREDIT = 6;

/** Ids only grow, so a link that has reached this one opens no more streams. */
export const LAST_STREAM_ID = 0xff_ffff;
/** Streams at once on one link. */
export const MOST_STREAMS = 32;
/** The credit with which each direction of a stream starts. */
export const WINDOW = 512 * 1024;
/** A DATA frame uses up at least this much credit, so that the window also bounds the number of tiny ones. */
export const LEAST_COST = 512;

const HEADER_BYTES = 8;

/** As text with one byte to a character. */
export function formatFrameHeader(type: number, id: number, number: number): string {
  // biome-ignore format: one line for each field
  return String.fromCharCode(
    type,
    id >>> 16, (id >>> 8) & 0xff, id & 0xff,
    number >>> 24, (number >>> 16) & 0xff, (number >>> 8) & 0xff, number & 0xff,
  );
}

/** Is told of each header, and then of the data that belongs to it. */
export interface FrameListener {
  onFrame(type: number, id: number, number: number): void;
  /** A piece of the data that the last frame announced. */
  onData(id: number, piece: Buffer): void;
}

/** Reads frames from bytes that are cut anywhere. */
export class FrameReader {
  readonly #listener: FrameListener;
  readonly #header = Buffer.alloc(HEADER_BYTES);
  #filled = 0;
  #id = 0;
  #remaining = 0;

  constructor(listener: FrameListener) {
    this.#listener = listener;
  }

  read(chunk: Buffer): void {
    const header = this.#header;
    for (let at = 0; at < chunk.length; ) {
      if (this.#remaining > 0) {
        const piece = chunk.subarray(at, at + this.#remaining);
        this.#remaining -= piece.length;
        at += piece.length;
        this.#listener.onData(this.#id, piece);
        continue;
      }
      while (this.#filled < HEADER_BYTES && at < chunk.length) header[this.#filled++] = chunk[at++] as number;
      if (this.#filled < HEADER_BYTES) return;
      this.#filled = 0;
      this.#id = header.readUIntBE(1, 3);
      const type = header[0] as number;
      const number = header.readUInt32BE(4);
      if (type === DATA) this.#remaining = number;
      this.#listener.onFrame(type, this.#id, number);
    }
  }
}
