import type { ClientHttp2Stream } from 'node:http2';

interface ChunkListener {
  /** False asks for no more until `resume`. */
  onChunk(chunk: Buffer): boolean;
}

/**
 * Reads a response's body, and finds out whether the member ended it. node:http2 ends the readable side on a reset too,
 * and the only difference is that the stream is closed by then. So the end has to be seen as it comes, even while the
 * listener is full, which is why this listens for `readable`.
 */
export class Http2Reader {
  /** The stream was open at the latest `readable` event. After the body's end, that means END_STREAM and no reset. */
  wasOpen = true;
  /** Nothing is passed on before the head, nor while the listener is full. */
  #wanted = false;
  #started = false;
  /** More is buffered than the high-water mark, so Node emits `readable` again only for the end. */
  #overfull = false;
  /** The buffered length at the last `readable`. An event that leaves it unchanged can only be the end. */
  #lengthSeen = -1;
  #noted = false;
  readonly #stream: ClientHttp2Stream;
  readonly #listener: ChunkListener;

  constructor(stream: ClientHttp2Stream, listener: ChunkListener) {
    this.#stream = stream;
    this.#listener = listener;
    stream.on('readable', () => this.#onReadable());
  }

  resume(): void {
    const stream = this.#stream;
    this.#started = true;
    this.#wanted = true;
    this.#overfull = false;
    this.#lengthSeen = -1;
    while (this.#wanted) {
      const chunk: Buffer | null = stream.read();
      if (chunk === null) return;
      this.#wanted = this.#listener.onChunk(chunk);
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
    if (!this.#wanted && (this.#started || stream.readableLength === 0)) this.#takeIfEnded();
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
    if (rest !== null) this.#listener.onChunk(rest);
  }
}
