import { CR, isBlank, isControl, isInToken, LF, MessageError } from './syntax.ts';

/** Gets a body without its framing. */
export interface BodyListener {
  /** A piece of the body. The bytes are the caller's, and are good only until this returns. */
  onBody(bytes: Buffer, start: number, end: number): void;
}

/** A chunk's size with its extensions. */
const LONGEST_LINE = 16 * 1024;
/** A chunk below this is moved up to the one before it, so that a flood of tiny ones comes out as few pieces. */
const SMALL_CHUNK = 4096;
/** Below this a loop is quicker than a call of `copyWithin`. */
const TINY_CHUNK = 32;

const SIZE = 0;
const AFTER_SIZE = 1;
const EXTENSION = 2;
const QUOTED = 3;
const ESCAPED = 4;
const SIZE_LF = 5;
const DATA = 6;
const DATA_CR = 7;
const DATA_LF = 8;
const DONE = 9;

const SEMICOLON = 0x3b;
const EQUALS = 0x3d;
const QUOTE = 0x22;
const BACKSLASH = 0x5c;

function hexValue(byte: number): number {
  if (byte >= 0x30 && byte <= 0x39) return byte - 0x30;
  const letter = byte | 0x20;
  return letter >= 0x61 && letter <= 0x66 ? letter - 0x57 : -1;
}

/** Reads the chunks of one body, up to its trailers (RFC 9112 §7.1). It overwrites the framing in the bytes it is given. */
export class ChunkReader {
  readonly #allowsBlanks: boolean;
  readonly #allowsBareLf: boolean;
  #state = SIZE;
  #remaining = 0;
  #lineLength = 0;

  constructor(allowsBlanks: boolean, allowsBareLf: boolean) {
    this.#allowsBlanks = allowsBlanks;
    this.#allowsBareLf = allowsBareLf;
  }

  /** The last chunk has been read. */
  get done(): boolean {
    return this.#state === DONE;
  }

  /** Returns the offset after the last chunk, or `end`. */
  read(bytes: Buffer, start: number, end: number, listener: BodyListener): number {
    let at = start;
    let pieceStart = 0;
    let pieceEnd = 0;
    while (at < end && this.#state !== DONE) {
      if (this.#state !== DATA) {
        const mistake = this.#readFraming(bytes[at++] as number);
        if (mistake === undefined) continue;
        if (pieceEnd > pieceStart) listener.onBody(bytes, pieceStart, pieceEnd);
        throw new MessageError(mistake);
      }
      const length = Math.min(this.#remaining, end - at);
      if (pieceEnd === pieceStart || length >= SMALL_CHUNK) {
        if (pieceEnd > pieceStart) listener.onBody(bytes, pieceStart, pieceEnd);
        pieceStart = pieceEnd = at;
      } else if (length >= TINY_CHUNK) bytes.copyWithin(pieceEnd, at, at + length);
      else for (let i = 0; i < length; i++) bytes[pieceEnd + i] = bytes[at + i] as number;
      pieceEnd += length;
      at += length;
      this.#remaining -= length;
      if (this.#remaining === 0) this.#state = DATA_CR;
    }
    if (pieceEnd > pieceStart) listener.onBody(bytes, pieceStart, pieceEnd);
    return at;
  }

  /** Returns what is wrong with the byte, if anything. */
  #readFraming(byte: number): string | undefined {
    const state = this.#state;
    if (state >= DATA_CR) {
      if (state === DATA_CR && byte === CR) this.#state = DATA_LF;
      else if (byte === LF && (state === DATA_LF || this.#allowsBareLf)) this.#state = SIZE;
      else return 'a chunk does not end where its size says';
      return undefined;
    }
    if (++this.#lineLength > LONGEST_LINE) return `a chunk's size and extensions are over ${LONGEST_LINE} bytes`;
    if (state === SIZE) {
      const digit = hexValue(byte);
      if (digit >= 0) {
        this.#remaining = this.#remaining * 16 + digit;
        return this.#remaining > Number.MAX_SAFE_INTEGER ? "a chunk's size is out of range" : undefined;
      }
      if (this.#lineLength === 1) return 'a chunk does not begin with its size';
    }
    return this.#readAfterSize(state, byte) ? undefined : "a chunk's size is not followed by extensions or a CRLF";
  }

  #readAfterSize(state: number, byte: number): boolean {
    if (state === QUOTED || state === ESCAPED) {
      if (state === QUOTED && byte === QUOTE) this.#state = EXTENSION;
      else this.#state = state === QUOTED && byte === BACKSLASH ? ESCAPED : QUOTED;
      return !isControl(byte);
    }
    if (byte === LF && (state === SIZE_LF || this.#allowsBareLf)) {
      this.#state = this.#remaining === 0 ? DONE : DATA;
      this.#lineLength = 0;
    } else if (state === SIZE_LF) return false;
    else if (byte === CR) this.#state = SIZE_LF;
    else if (byte === SEMICOLON) this.#state = EXTENSION;
    else if (isBlank(byte)) {
      if (state === SIZE) this.#state = AFTER_SIZE;
      return this.#allowsBlanks;
    } else if (state !== EXTENSION) return false;
    else if (byte === QUOTE) this.#state = QUOTED;
    else return byte === EQUALS || isInToken(byte);
    return true;
  }
}
