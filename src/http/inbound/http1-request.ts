import type { Socket } from 'node:net';
import { Readable } from 'node:stream';
import { NO_HEADERS, type RawHeaders } from '../../forward/headers.ts';
import { RequestHead } from './request-head.ts';

/**
 * What node:http's parser fills in, in place of an IncomingMessage. That is a stream from the start, and most requests
 * have no body. The parser sets the fields and calls `_addHeaderLines` and `push`.
 */
export class Http1Request {
  readonly socket: Socket;
  method = '';
  url = '';
  httpVersion = '';
  upgrade = false;
  /** All of it has arrived. */
  complete = false;
  rawHeaders: RawHeaders = NO_HEADERS;
  rawTrailers: RawHeaders = NO_HEADERS;
  /** Its client can take another answer on the connection. */
  keepAlive = false;
  #content: Readable | undefined = undefined;

  constructor(socket: Socket) {
    this.socket = socket;
  }

  get content(): Readable {
    if (this.#content === undefined) {
      this.#content = new Readable({ autoDestroy: false, read: () => this.complete || this.socket.resume() });
      if (this.complete) this.#content.push(null);
    }
    return this.#content;
  }

  /** node:http would lose the body of an upgrade, and h2c is between the client and this hop. Both may be ignored. */
  mayUpgrade(): boolean {
    if (this.method === 'CONNECT') return true;
    const { upgrade = '', length, coding } = new RequestHead(this.rawHeaders);
    return this.httpVersion === '1.1' && !length && coding === undefined && !/(?:^|,)\s*h2c\b/i.test(upgrade);
  }

  /** The connection has closed. */
  breakOff(): void {
    if (!this.complete) this.#content?.destroy();
  }

  _addHeaderLines(fields: RawHeaders): void {
    if (this.complete) this.rawTrailers = fields;
    else this.rawHeaders = fields;
  }

  /** False pauses the socket. */
  push(chunk: Buffer | null): boolean {
    return (chunk === null ? this.#content : this.content)?.push(chunk) ?? true;
  }
}
