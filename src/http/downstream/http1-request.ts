import { Readable } from 'node:stream';
import { NO_HEADERS, type RawHeaders } from '../../common/fields.ts';
import type { ParsedRequestHead } from '../codec/request-parser.ts';

const H2C = /(?:^|,)\s*h2c\b/i;

/** A request as it arrives. Most have no body, or one that comes in one piece, so a stream is made only when needed. */
export class Http1Request {
  readonly method: string;
  readonly url: string;
  readonly httpVersion: string;
  readonly rawHeaders: RawHeaders;
  rawTrailers: RawHeaders = NO_HEADERS;
  /** It asks for an upgrade that can be passed on. h2c is between the client and this hop, and may be ignored. */
  readonly isUpgrade: boolean;
  /** Its client can take another answer on the connection. */
  readonly keepAlive: boolean;
  /** All of it has arrived. */
  complete = false;
  /** The body, if it came in one piece before anything asked for `content`. */
  whole: Buffer | undefined = undefined;
  /** No more of the body should be read for now. */
  full = false;
  readonly #length: number;
  readonly #reader: { updateFlow(): void };
  #content: Readable | undefined = undefined;

  constructor(head: ParsedRequestHead, reader: { updateFlow(): void }) {
    const { method, target, version, fields, bodyLength, keepAlive, upgrade } = head;
    this.method = method;
    this.url = target;
    this.httpVersion = version;
    this.rawHeaders = fields;
    this.isUpgrade = upgrade !== undefined && version === '1.1' && bodyLength === 0 && !H2C.test(upgrade);
    this.keepAlive = keepAlive && !this.isUpgrade;
    this.#length = bodyLength;
    this.#reader = reader;
  }

  get content(): Readable {
    if (this.#content === undefined) {
      this.#content = new Readable({ autoDestroy: false, read: () => this.#onRead() });
      if (this.whole !== undefined) this.#content.push(this.whole);
      if (this.complete) this.#content.push(null);
    }
    return this.#content;
  }

  push(piece: Buffer): void {
    if (piece.length === this.#length && this.#content === undefined) this.whole = piece;
    else if (!this.content.push(piece)) this.full = true;
  }

  finish(trailers: RawHeaders): void {
    this.complete = true;
    this.rawTrailers = trailers;
    this.#content?.push(null);
  }

  onConnectionClosed(): void {
    if (!this.complete) this.#content?.destroy();
  }

  #onRead(): void {
    if (!this.full) return;
    this.full = false;
    this.#reader.updateFlow();
  }
}
