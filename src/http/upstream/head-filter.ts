import type { Socket } from 'node:net';
import { removeFields } from '../../common/fields.ts';
import { FieldLines } from '../codec/field-lines.ts';
import { type ParsedResponseHead, type ResponseListener, ResponseParser } from '../codec/response-parser.ts';
import { MessageError } from '../codec/syntax.ts';
import { MOST_INTERIM } from './exchange.ts';

const lines = new FieldLines();

/**
 * Parses response heads before undici does, and puts them back normalised. undici would otherwise fail a request that
 * has already run, because of a head that our codec accepts or a 100 that it did not ask for.
 */
export class HeadFilter implements ResponseListener {
  /** So that the parser stops at the end of each head. */
  readonly method = 'HEAD';
  readonly #socket: Socket;
  readonly #parser: ResponseParser;
  readonly #onMalformed: (error: Error) => void;
  #expecting = true;
  /** The heads of the current response so far, interim ones included. */
  #heads = 0;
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
    this.#heads = 0;
  }

  onHead({ status, reason, fields, keepAlive }: ParsedResponseHead): void {
    if (status === 101) throw new MessageError('it switches protocols unasked');
    if (++this.#heads > MOST_INTERIM && status < 200) throw new MessageError('too many interim responses');
    if (status === 100) return;
    this.#expecting = status < 200;
    // undici would refuse whatever follows an interim response that says it will close.
    if (this.#expecting) removeFields(fields, 'connection');
    else if (!keepAlive) fields.push('connection', 'close');
    this.#plain += `HTTP/1.1 ${status} ${reason}\r\n${lines.of(fields)}\r\n`;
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
