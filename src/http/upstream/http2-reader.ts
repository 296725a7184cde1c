import type { ClientHttp2Stream } from 'node:http2';

export interface ChunkTaker {
  /** False asks for no more until `resume`. */
  onChunk(chunk: Buffer): boolean;
}

/**
 * Reads a response's body, and finds out whether the member ended it. node:http2 ends the readable side on a reset too,
 * and the only difference is that the stream is closed by then. So the end has to be seen as it comes, even while the
 * taker is full, which is why this listens for `readable`.
 */
export class Http2Reader {
  /** The stream was open at the latest news. Once it has ended, that means END_STREAM. */
  wasOpen = true;
  /** Nothing is passed on before the head, nor while the taker is full. */
  #wanted = false;
  #headed = false;
  /** More is buffered than Node asks for, so it announces nothing further but the end. */
  #overfull = false;
  /** News that leaves this as it was can only be the end. */
  #lengthSeen = -1;
  #noted = false;
  readonly #stream: ClientHttp2Stream;
  readonly #taker: ChunkTaker;

  constructor(stream: ClientHttp2Stream, taker: ChunkTaker) {
    this.#stream = stream;
    this.#taker = taker;
    stream.on('readable', () => this.#onReadable());
  }

  resume(): void {
    const stream = this.#stream;
    this.#headed = true;
    this.#wanted = true;
    this.#overfull = false;
    this.#lengthSeen = -1;
    while (this.#wanted) {
      const chunk: Buffer | null = stream.read();
      if (chunk === null) return;
      this.#wanted = this.#taker.onChunk(chunk);
    }
  }

  #onReadable(): void {
    const stream = this.#stream;
    // An event that was queued before the end may follow it, when the stream has closed as well.
    if (!this.#noted) {
      this.#noted = true;
      this.wasOpen = !stream.closed;
      process.nextTick(() => {
        this.#noted = false;
      });
    }
    if (this.#wanted) this.resume();
    if (!this.#wanted && (this.#headed || stream.readableLength === 0)) this.#takeIfEnded();
  }

  /** Asking for more than there is gives the rest only if the stream has ended. The window bounds that rest. */
  #takeIfEnded(): void {
    const stream = this.#stream;
    const { readableLength: length, readableHighWaterMark: mark } = stream;
    // Asking for more than the mark would raise it, and let more in.
    const mayAsk = length < mark || this.#overfull || length === this.#lengthSeen;
    this.#overfull = length > mark;
    this.#lengthSeen = length;
    const rest: Buffer | null = mayAsk ? stream.read(length + 1) : null;
    if (rest !== null) this.#taker.onChunk(rest);
  }
}
