/** A whole number below 2⁵³ takes this many bytes at most. */
const MOST_BYTES = 8;

/** Whole numbers from 0 as base64 of unsigned LEB128, in which a small one takes one byte. */
export function encodeLeb128(values: readonly number[]): string {
  const bytes = Buffer.alloc(MOST_BYTES * values.length);
  let at = 0;
  for (const value of values) {
    let rest = value;
    for (; rest >= 128; rest = Math.floor(rest / 128)) bytes[at++] = 128 + (rest % 128);
    bytes[at++] = rest;
  }
  return bytes.toString('base64', 0, at);
}

/** Undefined if the last number is cut short, or one is too large. */
export function decodeLeb128(text: string): number[] | undefined {
  const bytes = Buffer.from(text, 'base64');
  const values: number[] = [];
  let value = 0;
  let scale = 1;
  for (let at = 0; at < bytes.length; at++) {
    const byte = bytes[at] as number;
    value += (byte & 127) * scale;
    scale *= 128;
    if (byte >= 128) continue;
    if (!Number.isSafeInteger(value)) return undefined;
    values.push(value);
    value = 0;
    scale = 1;
  }
  return scale === 1 ? values : undefined;
}
