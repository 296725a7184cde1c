import { nameEnd, trimmed } from './parse-fields.ts';
import { CR, LF } from './syntax.ts';

// Nearly every head arrives in one piece, has nothing unusual in it, and mostly repeats lines of earlier heads. Such a
// head is read here four bytes at a time, and a line that is known needs no new strings. Any other is a SectionReader's.

interface Line {
  readonly text: string;
  /** Empty if the line is no field. */
  readonly name: string;
  readonly value: string;
}

interface PlainHead {
  readonly startLine: string;
  readonly fields: string[];
  /** The offset after its empty line. */
  readonly end: number;
}

const SLOT_BITS = 10;
const SLOTS = 2 ** SLOT_BITS;
/** Four-byte words in a slot. A longer line is not remembered. */
const SLOT_WORDS = 40;
const CRLF = CR | (LF << 8);

const known: (Line | undefined)[] = new Array(SLOTS).fill(undefined);
const knownWords = new Int32Array(SLOTS * SLOT_WORDS);
/** A line takes a slot only when it comes twice in a row there, so that keys and ids push nothing out. */
const lastHashes = new Int32Array(SLOTS);
/** The words of the line that is being read. */
const words = new Int32Array(SLOT_WORDS);

/** Copying a short read to here is quicker than making a view of it. */
const scratch = new Uint8Array(4096);
const scratchView = new DataView(scratch.buffer);
let viewed: Buffer | undefined;
let lastView: DataView = scratchView;

function viewOf(bytes: Buffer): DataView {
  if (bytes.length <= scratch.length) {
    scratch.set(bytes);
    return scratchView;
  }
  if (bytes !== viewed) lastView = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  viewed = bytes;
  return lastView;
}

/** The top bit of the first byte that is below a space or is DEL. Bits above that one mean nothing. */
function controlBits(word: number): number {
  const del = word ^ 0x7f7f7f7f;
  return (((word - 0x20202020) & ~word) | ((del - 0x01010101) & ~del)) & 0x80808080;
}

function lineOf(text: string): Line {
  const colon = nameEnd(text, 0);
  return colon < 0
    ? { text, name: '', value: '' }
    : { text, name: text.slice(0, colon), value: trimmed(text, colon + 1, text.length) };
}

/** V8 keeps one flat copy of a string that has been a property's name, and compares it by its address. */
function interned(text: string): string {
  return Object.keys({ [text]: true })[0] as string;
}

function remember(slot: number, count: number, { text, name, value }: Line): Line {
  const line = { text: interned(text), name: interned(name), value: interned(value) };
  known[slot] = line;
  knownWords.set(words.subarray(0, count), slot * SLOT_WORDS);
  return line;
}

function isKnown(slot: number, count: number): boolean {
  let difference = 0;
  for (let i = 0, at = slot * SLOT_WORDS; i < count; i++)
    difference |= (words[i] as number) ^ (knownWords[at++] as number);
  return difference === 0;
}

/** Undefined unless the line ends in a CRLF, and has no other control character. */
function readLine(bytes: Buffer, data: DataView, start: number, end: number): Line | undefined {
  let hash = 0;
  let count = 0;
  let length = -1;
  while (length < 0) {
    if (start + 4 * count + 4 > end) return undefined;
    let word = data.getInt32(start + 4 * count, true);
    const bits = controlBits(word);
    if (bits !== 0) {
      const before = (31 - Math.clz32(bits & -bits)) >> 3;
      word &= (1 << (8 * before)) - 1;
      length = 4 * count + before;
    }
    hash = Math.imul(hash ^ word, 0x9e3779b1);
    hash ^= hash >>> 15;
    if (count < SLOT_WORDS) words[count] = word;
    count++;
  }
  if (start + length + 2 > end || data.getUint16(start + length, true) !== CRLF) return undefined;
  const slot = hash >>> (32 - SLOT_BITS);
  const isRepeat = lastHashes[slot] === hash && count <= SLOT_WORDS;
  const candidate = known[slot];
  lastHashes[slot] = hash;
  if (candidate?.text.length === length && isKnown(slot, count)) return candidate;
  const line = lineOf(bytes.toString('latin1', start, start + length));
  return isRepeat ? remember(slot, count, line) : line;
}

/** Undefined unless the bytes have all of a head, and each line after the first is a plain field. */
export function readPlainHead(bytes: Buffer, start: number, end: number): PlainHead | undefined {
  const view = viewOf(bytes);
  const first = readLine(bytes, view, start, end);
  if (first === undefined) return undefined;
  const fields: string[] = [];
  for (let at = start + first.text.length + 2; at + 2 <= end; ) {
    if (view.getUint16(at, true) === CRLF) return { startLine: first.text, fields, end: at + 2 };
    const line = readLine(bytes, view, at, end);
    if (line === undefined || line.name === '') break;
    fields.push(line.name, line.value);
    at += line.text.length + 2;
  }
  return undefined;
}
