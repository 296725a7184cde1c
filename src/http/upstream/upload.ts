import type { Readable, Writable } from 'node:stream';
import { type Body, NO_BYTES } from '../../forward/body.ts';
import { formatChunkStart, formatLastChunk } from '../codec/format.ts';
import { checkFields } from './request-fields.ts';

/** A body up to this size leaves in one write with its head, so no answer can come between. */
const ONE_WRITE = 16 * 1024;

/** Whether there is no body, or one that has all arrived and fits into one write. */
export function isSmall(body: Body | undefined): boolean {
  return body === undefined || (body.ended && body.length !== undefined && body.length <= ONE_WRITE);
}

/** The body in one piece, if it is at hand and has no trailers, which need another framing. */
export function bodyInOnePiece(body: Body): Buffer | undefined {
  if (body.length === 0) return NO_BYTES;
  const whole = body.whole();
  if (whole === undefined) return undefined;
  return (body.length === undefined ? body.trailers().length === 0 : body.length === whole.length) ? whole : undefined;
}

/** Frames the pieces of a body for one protocol. */
interface BodyWriter {
  /** False asks for no more until the target drains. */
  write(chunk: Buffer): boolean;
  end(): void;
}

interface UploadListener {
  failBroken(cause: unknown): void;
  noteActivity(): void;
}

/** Streams a request body as fast as its target takes it, and holds it to its stated length. */
export class Upload {
  /** All of it has been handed to the target. */
  complete = false;
  readonly #reader: Readable;
  readonly #target: Writable;
  readonly #onDrain = (): void => void this.#reader.resume();

  constructor(body: Body, target: Writable, writer: BodyWriter, listener: UploadListener) {
    const { length } = body;
    const reader = body.stream();
    const mismatch = () => listener.failBroken(new Error(`the request body is not the stated ${length} bytes long`));
    let size = 0;
    this.#reader = reader;
    this.#target = target.on('drain', this.#onDrain);
    reader.on('error', (error) => listener.failBroken(error));
    reader.on('data', (chunk: Buffer) => {
      if (reader.destroyed) return;
      size += chunk.length;
      listener.noteActivity();
      if (length !== undefined && size > length) return mismatch();
      // The answer to the last byte may come before the source has said that it was the last.
      this.complete = size === length;
      if (!writer.write(chunk)) reader.pause();
    });
    reader.on('end', () => {
      if (length !== undefined && size !== length) return mismatch();
      try {
        writer.end();
        this.complete = true;
      } catch (error) {
        listener.failBroken(error);
      }
    });
  }

  stop(): void {
    this.#target.off('drain', this.#onDrain);
    this.#reader.destroy();
  }
}

function chunked(stream: Writable, body: Body): BodyWriter {
  return {
    write(chunk) {
      stream.cork();
      stream.write(formatChunkStart(chunk.length), 'latin1');
      stream.write(chunk);
      const room = stream.write('\r\n', 'latin1');
      stream.uncork();
      return room;
    },
    end() {
      const trailers = body.trailers();
      checkFields(trailers);
      stream.write(formatLastChunk(trailers), 'latin1');
    },
  };
}

/** Writes a head and its body. For a body that is not at hand, it returns the upload that goes on. */
export function writeWithBody(
  stream: Writable,
  head: string,
  body: Body | Buffer,
  listener: UploadListener,
): Upload | undefined {
  stream.cork();
  stream.write(head, 'latin1');
  if (Buffer.isBuffer(body)) {
    stream.write(body);
    stream.uncork();
    return undefined;
  }
  // What has arrived of the body leaves with the head.
  setImmediate(() => stream.uncork());
  if (body.length === undefined) return new Upload(body, stream, chunked(stream, body), listener);
  return new Upload(body, stream, { write: (chunk) => stream.write(chunk), end() {} }, listener);
}
