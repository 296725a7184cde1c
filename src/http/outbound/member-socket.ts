import { Socket, type SocketConstructorOpts } from 'node:net';
import { codeOf } from '../../errors.ts';
import { ReadBuffer } from '../read-buffers.ts';

export interface SocketReader {
  /** The bytes are overwritten once this returns, unless they are lent from `buffer`. */
  onRead(bytes: Buffer, length: number, buffer: ReadBuffer | undefined): void;
}

type Done = (error?: Error | null) => void;

/** Node's own reading allocates 64 KiB outside the heap for each read, however short. */
const SHARED = Buffer.allocUnsafeSlow(64 * 1024);

function optionsFor(reader: SocketReader): SocketConstructorOpts {
  let bulk: ReadBuffer | undefined;
  const callback = (length: number): boolean => {
    const buffer = bulk;
    const bytes = buffer?.bytes ?? SHARED;
    reader.onRead(bytes, length, buffer);
    buffer?.release();
    // A read that fills its buffer is part of a long body. The next is larger, and has a buffer that needs no copy.
    bulk = length === bytes.length ? ReadBuffer.take() : undefined;
    return true;
  };
  return { onread: { buffer: () => bulk?.bytes ?? SHARED, callback } } as SocketConstructorOpts;
}

/**
 * A server that refuses an upload answers and closes. The next write fails, and Node would destroy the socket with the
 * answer unread. On this socket such a write never ends; reading finds the answer, and then the end of the connection.
 */
export class MemberSocket extends Socket {
  /** A stream has one write under way at a time. */
  #done: Done | undefined = undefined;
  readonly #onWritten: Done = (error) => {
    const done = this.#done;
    this.#done = undefined;
    if (!error || (codeOf(error) !== 'EPIPE' && codeOf(error) !== 'ECONNRESET')) done?.(error);
  };

  /** With a reader, it emits no `data`. */
  constructor(reader?: SocketReader) {
    super(reader && optionsFor(reader));
  }

  override _write(chunk: string | Buffer, encoding: BufferEncoding, done: Done): void {
    // While it connects, Node comes back here with the same callback.
    if (done !== this.#onWritten) this.#done = done;
    super._write(chunk, encoding, this.#onWritten);
  }

  override _writev(chunks: { chunk: string | Buffer; encoding: BufferEncoding }[], done: Done): void {
    this.#done = done;
    super._writev?.(chunks, this.#onWritten);
  }
}
