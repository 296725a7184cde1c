import { type OnReadOpts, Socket, type SocketConstructorOpts } from 'node:net';
import { codeOf } from '../../common/errors.ts';
import { NO_BYTES } from '../../forward/body.ts';
import type { WriteCallback } from '../io/streams.ts';

/**
 * A server that refuses an upload answers and closes. The next write fails, and Node would destroy the socket with the
 * answer unread. On this socket such a write never ends; reading finds the answer, and then the end of the connection.
 */
export class MemberSocket extends Socket {
  /** A stream has one write under way at a time. */
  #done: WriteCallback | undefined = undefined;
  #reset: Error | undefined = undefined;
  readonly #onWritten: WriteCallback = (error) => {
    const done = this.#done;
    this.#done = undefined;
    if (error && codeOf(error) === 'ECONNRESET') this.#reset = error;
    if (!error || (codeOf(error) !== 'EPIPE' && codeOf(error) !== 'ECONNRESET')) done?.(error);
  };

  /** With `onread`, it emits no `data`. */
  constructor(onread?: OnReadOpts) {
    super({ onread } as SocketConstructorOpts);
  }

  /** Call at `end`, which Node also emits for a reset that arrives together with data. Only a write tells them apart. */
  findReset(): Error | undefined {
    if (this.writable) this.write(NO_BYTES);
    return this.#reset;
  }

  override _write(chunk: string | Buffer, encoding: BufferEncoding, done: WriteCallback): void {
    // While it connects, Node comes back here with the same callback.
    if (done !== this.#onWritten) this.#done = done;
    super._write(chunk, encoding, this.#onWritten);
  }

  override _writev(chunks: { chunk: string | Buffer; encoding: BufferEncoding }[], done: WriteCallback): void {
    this.#done = done;
    super._writev?.(chunks, this.#onWritten);
  }
}
