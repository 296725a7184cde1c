import { CR, isControl, LF, MessageError } from './syntax.ts';

/** A colon, a blank and the line's end do not count towards the limit, */
const FIELD_PUNCTUATION = 4;
/** and nor do a start line's method and version. */
const START_LINE_ALLOWANCE = 32;
const FIRST_CAPACITY = 512;

/** Gathers a head or a trailer section: the lines up to an empty one. It looks at each byte once, however they are cut. */
export class SectionReader {
  /** The section, with its empty line, once `read` has found its end. */
  text: string | undefined = undefined;
  /** Its lines so far. */
  lines = 0;
  /** Some line has ended without a CR. */
  hasBareLf = false;
  readonly #limit: number;
  readonly #allowsBareLf: boolean;
  /** The bytes of the section that earlier reads have brought. */
  #held: Buffer | undefined = undefined;
  #heldLength = 0;
  /** How much of the unfinished line is held. */
  #lineLength = 0;
  #size = 0;

  constructor(limit: number, allowsBareLf: boolean) {
    this.#limit = limit;
    this.#allowsBareLf = allowsBareLf;
  }

  get isEmpty(): boolean {
    return this.#heldLength === 0;
  }

  /** Returns the offset after the empty line, or `end`. */
  read(bytes: Buffer, start: number, end: number): number {
    const afterCr = this.#heldLength > 0 && (this.#held as Buffer)[this.#heldLength - 1] === CR;
    if (afterCr && bytes[start] !== LF) throw new MessageError('a CR stands without its LF');
    let lineStart = start - this.#lineLength;
    for (let at = start; at < end; at++) {
      const byte = bytes[at] as number;
      if (!isControl(byte)) continue;
      let hasCr = afterCr && at === start;
      if (byte === CR) {
        if (++at === end) break;
        if (bytes[at] !== LF) throw new MessageError('a CR stands without its LF');
        hasCr = true;
      } else if (byte !== LF) throw new MessageError('a line has a control character');
      if (!hasCr) this.#noteBareLf();
      if (at - lineStart === +hasCr) return this.#finish(bytes, start, at + 1);
      this.lines++;
      this.#size += Math.max(at + 1 - lineStart - FIELD_PUNCTUATION, 1);
      this.#checkSize(this.#size);
      lineStart = at + 1;
    }
    this.#lineLength = end - lineStart;
    this.#checkSize(this.#size + this.#lineLength - FIELD_PUNCTUATION);
    this.#hold(bytes, start, end);
    return end;
  }

  /** The first bytes of a section that has not ended yet. */
  beginning(length: number): string {
    return this.#held?.toString('latin1', 0, Math.min(length, this.#heldLength)) ?? '';
  }

  reset(): void {
    this.text = undefined;
    this.lines = 0;
    this.hasBareLf = false;
    this.#held = undefined;
    this.#heldLength = 0;
    this.#lineLength = 0;
    this.#size = 0;
  }

  #noteBareLf(): void {
    if (!this.#allowsBareLf) throw new MessageError('a line ends in a bare LF');
    this.hasBareLf = true;
  }

  #checkSize(size: number): void {
    if (size > this.#limit + START_LINE_ALLOWANCE) throw new MessageError(`it is over ${this.#limit} bytes`, true);
  }

  #finish(bytes: Buffer, start: number, end: number): number {
    if (this.#heldLength === 0) this.text = bytes.toString('latin1', start, end);
    else {
      this.#hold(bytes, start, end);
      this.text = this.beginning(this.#heldLength);
    }
    return end;
  }

  #hold(bytes: Buffer, start: number, end: number): void {
    const length = this.#heldLength + end - start;
    let held = this.#held;
    if (held === undefined || held.length < length) {
      held = Buffer.allocUnsafeSlow(Math.max(2 * length, FIRST_CAPACITY));
      this.#held?.copy(held, 0, 0, this.#heldLength);
      this.#held = held;
    }
    bytes.copy(held, this.#heldLength, start, end);
    this.#heldLength = length;
  }
}
