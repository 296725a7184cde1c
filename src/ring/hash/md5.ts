import type { Key } from '../key.ts';

// RFC 1321. For a short key, the call into node:crypto alone costs more than a whole lookup may.

const SINES = Int32Array.from({ length: 64 }, (_, i) => Math.floor(Math.abs(Math.sin(i + 1)) * 2 ** 32));
const block = new Int32Array(16);
const state = new Int32Array(4);

/** The digest as four little-endian words. The next call overwrites them. */
export function md5Words(key: Key): Int32Array {
  const { length } = key;
  state[0] = 0x67452301;
  state[1] = 0xefcdab89;
  state[2] = 0x98badcfe;
  state[3] = 0x10325476;

  let filled = 0;
  let word = 0;
  for (let i = 0; i < length; i++) {
    word |= key.charCodeAt(i) << (i << 3);
    if ((i & 3) !== 3) continue;
    block[filled++] = word;
    word = 0;
    if (filled === 16) {
      compress();
      filled = 0;
    }
  }
  block[filled++] = word | (0x80 << (length << 3));
  for (let i = filled; i < 16; i++) block[i] = 0;
  if (filled > 14) {
    compress();
    block.fill(0);
  }
  block[14] = length << 3;
  block[15] = length >>> 29;
  compress();
  return state;
}

/** The first four bytes of the digest, little-endian, as ketama reads them. */
export function md5(key: Key): number {
  return (md5Words(key)[0] as number) >>> 0;
}

/** Written out, because V8 stops inlining a helper long before the sixteenth call. */
function compress(): void {
  const x = block;
  const k = SINES;
  let a = state[0] as number;
  let b = state[1] as number;
  let c = state[2] as number;
  let d = state[3] as number;
  for (let i = 0; i < 16; i += 4) {
    a = (a + (x[i] as number) + (k[i] as number) + (d ^ (b & (c ^ d)))) | 0;
    a = (((a << 7) | (a >>> 25)) + b) | 0;
    d = (d + (x[i + 1] as number) + (k[i + 1] as number) + (c ^ (a & (b ^ c)))) | 0;
    d = (((d << 12) | (d >>> 20)) + a) | 0;
    c = (c + (x[i + 2] as number) + (k[i + 2] as number) + (b ^ (d & (a ^ b)))) | 0;
    c = (((c << 17) | (c >>> 15)) + d) | 0;
    b = (b + (x[i + 3] as number) + (k[i + 3] as number) + (a ^ (c & (d ^ a)))) | 0;
    b = (((b << 22) | (b >>> 10)) + c) | 0;
  }
  for (let i = 16; i < 32; i += 4) {
    a = (a + (x[(5 * i + 1) & 15] as number) + (k[i] as number) + (c ^ (d & (b ^ c)))) | 0;
    a = (((a << 5) | (a >>> 27)) + b) | 0;
    d = (d + (x[(5 * i + 6) & 15] as number) + (k[i + 1] as number) + (b ^ (c & (a ^ b)))) | 0;
    d = (((d << 9) | (d >>> 23)) + a) | 0;
    c = (c + (x[(5 * i + 11) & 15] as number) + (k[i + 2] as number) + (a ^ (b & (d ^ a)))) | 0;
    c = (((c << 14) | (c >>> 18)) + d) | 0;
    b = (b + (x[(5 * i + 16) & 15] as number) + (k[i + 3] as number) + (d ^ (a & (c ^ d)))) | 0;
    b = (((b << 20) | (b >>> 12)) + c) | 0;
  }
  for (let i = 32; i < 48; i += 4) {
    a = (a + (x[(3 * i + 5) & 15] as number) + (k[i] as number) + (b ^ c ^ d)) | 0;
    a = (((a << 4) | (a >>> 28)) + b) | 0;
    d = (d + (x[(3 * i + 8) & 15] as number) + (k[i + 1] as number) + (a ^ b ^ c)) | 0;
    d = (((d << 11) | (d >>> 21)) + a) | 0;
    c = (c + (x[(3 * i + 11) & 15] as number) + (k[i + 2] as number) + (d ^ a ^ b)) | 0;
    c = (((c << 16) | (c >>> 16)) + d) | 0;
    b = (b + (x[(3 * i + 14) & 15] as number) + (k[i + 3] as number) + (c ^ d ^ a)) | 0;
    b = (((b << 23) | (b >>> 9)) + c) | 0;
  }
  for (let i = 48; i < 64; i += 4) {
    a = (a + (x[(7 * i) & 15] as number) + (k[i] as number) + (c ^ (b | ~d))) | 0;
    a = (((a << 6) | (a >>> 26)) + b) | 0;
    d = (d + (x[(7 * i + 7) & 15] as number) + (k[i + 1] as number) + (b ^ (a | ~c))) | 0;
    d = (((d << 10) | (d >>> 22)) + a) | 0;
    c = (c + (x[(7 * i + 14) & 15] as number) + (k[i + 2] as number) + (a ^ (d | ~b))) | 0;
    c = (((c << 15) | (c >>> 17)) + d) | 0;
    b = (b + (x[(7 * i + 21) & 15] as number) + (k[i + 3] as number) + (d ^ (c | ~a))) | 0;
    b = (((b << 21) | (b >>> 11)) + c) | 0;
  }
  state[0] = (state[0] as number) + a;
  state[1] = (state[1] as number) + b;
  state[2] = (state[2] as number) + c;
  state[3] = (state[3] as number) + d;
}
