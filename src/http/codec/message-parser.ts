import { hasField, NO_HEADERS, type RawHeaders } from '../../common/fields.ts';
import { type BodyListener, ChunkReader } from './chunk-reader.ts';
import { lineStop, parseFields } from './parse-fields.ts';
import { readPlainHead } from './plain-head.ts';
import { SectionReader } from './section-reader.ts';
import { MessageError, skipEmptyLines } from './syntax.ts';

/** The `bodyLength` of a body that comes in chunks. */
export const CHUNKED = -1;
/** The `bodyLength` of a body that ends when its connection does. */
export const UNTIL_CLOSE = -2;

/** What the heads of requests and responses have in common. */
export interface MessageHead {
  /** Names and values in turn, one byte to a character. */
  readonly fields: string[];
  /** In bytes, or CHUNKED, or UNTIL_CLOSE. */
  readonly bodyLength: number;
  /** Another message may follow on the connection. */
  readonly keepAlive: boolean;
}

/** Is called from within `read`. The end of a message is no callback: see `complete`. */
export interface MessageListener<Head> extends BodyListener {
  onHead(head: Head): void;
}

/** Some parsers take the tab for a part of the coding's name, and so find another end of the message. */
const TAB_AFTER_CODING = /\ntransfer-encoding:[ \t]*chunked *\t/i;
/** Enough of a start line to recognise another protocol, which may never send an empty line. */
const SNIFFED_BYTES = 16;

/** Reads HTTP/1 messages from bytes that are cut anywhere. It does no I/O, and keeps no reference to what it is given. */
export abstract class MessageParser<Head extends MessageHead> {
  /** The last `read` stopped at the end of a message. */
  complete = false;
  /** The trailers of the message that has just been completed. */
  trailers: RawHeaders = NO_HEADERS;
  readonly #listener: MessageListener<Head>;
  readonly #section: SectionReader;
  readonly #headerBytes: number;
  /** Accepts invalid syntax if it can be read in only one way. */
  readonly #lenient: boolean;
  #inBody = false;
  #remaining = 0;
  #chunks: ChunkReader | undefined = undefined;

  constructor(listener: MessageListener<Head>, headerBytes: number, lenient: boolean) {
    this.#listener = listener;
    this.#section = new SectionReader(headerBytes, lenient);
    this.#headerBytes = headerBytes;
    this.#lenient = lenient;
  }

  /** No byte of a further message has been read. */
  get isBetweenMessages(): boolean {
    return !this.#inBody && this.#section.isEmpty;
  }

  /** The end of the connection would be the proper end of the body under way. */
  get endsAtClose(): boolean {
    return this.#inBody && this.#remaining === UNTIL_CLOSE;
  }

  /**
   * Reads up to the end of a message or of the bytes, and returns that offset. It may overwrite the bytes that it has
   * read. After it has thrown a MessageError, the parser is of no more use.
   */
  read(bytes: Buffer, start: number, end: number): number {
    this.complete = false;
    const at = this.#inBody ? start : this.#readHead(bytes, start, end);
    if (!this.#inBody) return at;
    if (this.#chunks !== undefined) return this.#readChunks(this.#chunks, bytes, at, end);
    const stop = this.#remaining === UNTIL_CLOSE ? end : Math.min(end, at + this.#remaining);
    if (stop > at) this.#listener.onBody(bytes, at, stop);
    if (this.#remaining > 0) this.#remaining -= stop - at;
    if (this.#remaining === 0) this.#finish(NO_HEADERS);
    return stop;
  }

  /** These throw a MessageError. */
  protected abstract parseHead(startLine: string, fields: string[]): Head;
  protected abstract checkBeginning(text: string): void;
  protected abstract checkStartLine(line: string): void;

  #readHead(bytes: Buffer, start: number, end: number): number {
    if (!this.#section.isEmpty) return this.#gatherHead(bytes, start, end);
    const from = skipEmptyLines(bytes, start, end);
    if (from === end) return end;
    const plain = readPlainHead(bytes, from, Math.min(end, from + this.#headerBytes));
    if (plain === undefined) return this.#gatherHead(bytes, from, end);
    this.#begin(this.parseHead(plain.startLine, plain.fields), false);
    return plain.end;
  }

  #gatherHead(bytes: Buffer, start: number, end: number): number {
    const section = this.#section;
    const hadStartLine = section.lines > 0;
    const at = section.read(bytes, start, end);
    const { text, hasBareLf } = section;
    if (text === undefined) {
      if (section.lines === 0) this.checkBeginning(section.beginning(SNIFFED_BYTES));
      else if (!hadStartLine) this.checkStartLine(firstLine(section.beginning(Number.POSITIVE_INFINITY)));
      return at;
    }
    section.reset();
    const lf = text.indexOf('\n');
    if (hasBareLf) refuseTwoReadings(text, lf + 1);
    if (TAB_AFTER_CODING.test(text)) throw new MessageError('Transfer-Encoding has a tab behind its value');
    this.#begin(this.parseHead(firstLine(text), parseFields(text, lf + 1, this.#lenient)), hasBareLf);
    return at;
  }

  #begin(head: Head, hasBareLf: boolean): void {
    this.#inBody = true;
    this.#remaining = head.bodyLength;
    if (head.bodyLength === CHUNKED) this.#chunks = new ChunkReader(this.#lenient, hasBareLf);
    this.#listener.onHead(head);
  }

  #readChunks(chunks: ChunkReader, bytes: Buffer, start: number, end: number): number {
    const from = chunks.read(bytes, start, end, this.#listener);
    if (from === end) return end;
    const section = this.#section;
    const at = section.read(bytes, from, end);
    const { text, hasBareLf } = section;
    if (text === undefined) return at;
    section.reset();
    if (hasBareLf) refuseTwoReadings(text, 0);
    const trailers = parseFields(text, 0, this.#lenient);
    if (!this.#lenient && (hasField(trailers, 'content-length') || hasField(trailers, 'transfer-encoding'))) {
      throw new MessageError('a trailer speaks of framing');
    }
    this.#finish(trailers);
    return at;
  }

  #finish(trailers: RawHeaders): void {
    this.#inBody = false;
    this.#chunks = undefined;
    this.complete = true;
    this.trailers = trailers;
  }
}

function firstLine(text: string): string {
  return text.slice(0, lineStop(text, text.indexOf('\n')));
}

/** Where the other lines end in CRLF, a bare LF may as well be part of a value, which must not become a field. */
function refuseTwoReadings(text: string, fieldsStart: number): void {
  if (text.endsWith('\r\n\r\n') && /[^\r]\n/.test(text.slice(fieldsStart))) {
    throw new MessageError('a field has a bare LF among lines that end in CRLF');
  }
}
