import type { Readable, Writable } from 'node:stream';
import type { Body } from '../../forward/body.ts';

const EMPTY = Buffer.alloc(0);

/** A body up to this size leaves in one write with its head, so no answer can come between. */
const ONE_WRITE = 16 * 1024;

export function isSmall(body: Body | undefined): boolean {
  return body === undefined || (body.ended && body.length !== undefined && body.length <= ONE_WRITE);
}

/** The body in one piece, if it is at hand and has no trailers, which need another framing. */
export function bodyInOnePiece(body: Body): Buffer | undefined {
  if (body.length === 0) return EMPTY;
  const whole = body.whole();
  if (whole === undefined) return undefined;
  return (body.length === undefined ? body.trailers().length === 0 : body.length === whole.length) ? whole : undefined;
}

export interface BodyWriter {
  /** False asks for no more until the target drains. */
  write(chunk: Buffer): boolean;
  end(): void;
}

export interface Uploader {
  broke(cause: unknown): void;
  noteActivity(): void;
}

/** Streams a request body as fast as its target takes it, and holds it to its stated length. */
export class Upload {
  /** All of it has been handed to the target. */
  complete = false;
  readonly #reader: Readable;
  readonly #target: Writable;
  readonly #onDrain = (): void => void this.#reader.resume();

  constructor(body: Body, target: Writable, framing: BodyWriter, owner: Uploader) {
    const { length } = body;
    const reader = body.stream();
    const mismatch = () => owner.broke(new Error(`the request body is not the stated ${length} bytes long`));
    let size = 0;
    this.#reader = reader;
    this.#target = target.on('drain', this.#onDrain);
    reader.on('error', (error) => owner.broke(error));
    reader.on('data', (chunk: Buffer) => {
      if (reader.destroyed) return;
      size += chunk.length;
      owner.noteActivity();
      if (length !== undefined && size > length) return mismatch();
      // The answer to the last byte may come before the source has said that it was the last.
      this.complete = size === length;
      if (!framing.write(chunk)) reader.pause();
    });
    reader.on('end', () => {
      if (length !== undefined && size !== length) return mismatch();
      try {
        framing.end();
        this.complete = true;
      } catch (error) {
        owner.broke(error);
      }
    });
  }

  stop(): void {
    this.#target.off('drain', this.#onDrain);
    this.#reader.destroy();
  }
}
