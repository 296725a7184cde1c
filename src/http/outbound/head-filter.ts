import type { Socket } from 'node:net';
import { formatResponseHead } from '../codec/format.ts';
import { type ParsedResponseHead, type ResponseListener, ResponseParser } from '../codec/response-parser.ts';

/**
 * Reads the heads of responses ahead of undici, and puts them back in their plain form. undici would fail a request that
 * has run over a head that our codec forgives, or over a 100 that it has not asked for.
 */
export class HeadFilter implements ResponseListener {
  /** So that the parser stops at the end of each head. */
  readonly method = 'HEAD';
  readonly #socket: Socket;
  readonly #parser: ResponseParser;
  readonly #onMalformed: (error: Error) => void;
  #expecting = true;
  #plain = '';

  /** It must listen to the socket before undici does. */
  constructor(socket: Socket, headerBytes: number, onMalformed: (error: Error) => void) {
    this.#socket = socket;
    this.#parser = new ResponseParser(this, headerBytes);
    this.#onMalformed = onMalformed;
    socket.on('readable', () => this.#onReadable());
  }

  /** The next bytes begin a response. */
  expect(): void {
    this.#expecting = true;
  }

  onHead({ status, reason, fields, keepAlive }: ParsedResponseHead): void {
    if (status === 100) return;
    this.#expecting = status < 200 && status !== 101;
    this.#plain += formatResponseHead(status, keepAlive ? fields : [...fields, 'connection', 'close'], reason);
  }

  onBody(): void {}

  #onReadable(): void {
    const chunk: Buffer | null = this.#expecting ? this.#socket.read() : null;
    if (chunk === null) return;
    let at = 0;
    try {
      while (at < chunk.length && this.#expecting) at = this.#parser.read(chunk, at, chunk.length);
    } catch (error) {
      this.#onMalformed(error as Error);
      return;
    }
    if (this.#plain !== '')
      this.#socket.unshift(Buffer.concat([Buffer.from(this.#plain, 'latin1'), chunk.subarray(at)]));
    this.#plain = '';
  }
}
