import type { Key } from '../key.ts';

const { imul } = Math;
const C1 = 0xcc9e2d51 | 0;
const C2 = 0x1b873593;
const C3 = 0xe6546b64 | 0;

/**
 * FarmHash's Fingerprint32, as go-farm computes it for ringpop-go. The farmhash-modern package gives another hash for
 * a key of up to four bytes that has one above 127, such as `é`, and needs a copy of the key for each call.
 */
export function fingerprint32(key: Key): number {
  const { length } = key;
  return (length <= 4 ? upTo4(key) : length <= 12 ? upTo12(key) : length <= 24 ? upTo24(key) : longer(key)) >>> 0;
}

function upTo4(key: Key): number {
  let b = 0;
  let c = 9;
  for (let i = 0; i < key.length; i++) {
    // The bytes are signed here.
    b = (imul(b, C1) + ((key.charCodeAt(i) << 24) >> 24)) | 0;
    c ^= b;
  }
  return finish(mix(b, mix(key.length, c)));
}

function upTo12(key: Key): number {
  const { length } = key;
  const a = (length + word(key, 0)) | 0;
  const b = (length * 5 + word(key, length - 4)) | 0;
  const c = (9 + word(key, (length >>> 1) & 4)) | 0;
  return finish(mix(c, mix(b, mix(a, length * 5))));
}

function upTo24(key: Key): number {
  const { length } = key;
  const c = word(key, length - 8);
  const f = word(key, length - 4);
  let a = (rotate(word(key, (length >>> 1) - 4), 12) + f) | 0;
  let h = (mix(c, (imul(word(key, length >>> 1), C1) + length) | 0) + a) | 0;
  a = (rotate(a, 3) + c) | 0;
  h = (mix(word(key, 0), h) + a) | 0;
  a = (rotate((a + f) | 0, 12) + word(key, length >>> 1)) | 0;
  return finish((mix(word(key, 4), h) + a) | 0);
}

function longer(key: Key): number {
  const { length } = key;
  let h = mix(word(key, length - 16), mix(word(key, length - 4), length));
  let g = mix(word(key, length - 12), mix(word(key, length - 8), imul(C1, length)));
  let f = (rotate((imul(C1, length) + scramble(word(key, length - 20))) | 0, 19) + 113) | 0;
  for (let at = 0; at + 20 < length; at += 20) {
    const a = word(key, at);
    const b = word(key, at + 4);
    const c = word(key, at + 8);
    const d = word(key, at + 12);
    const e = word(key, at + 16);
    h = (mix(d, (h + a) | 0) + e) | 0;
    g = (mix(c, (g + b) | 0) + a) | 0;
    f = (mix((b + imul(e, C1)) | 0, (f + c) | 0) + d + g) | 0;
    g = (g + f) | 0;
  }
  return fold(fold(h, g), f);
}

function fold(h: number, lane: number): number {
  const spread = imul(rotate(imul(rotate(lane, 11), C1), 17), C1);
  return imul(rotate((imul(rotate((h + spread) | 0, 19), 5) + C3) | 0, 17), C1);
}

function word(key: Key, at: number): number {
  return (
    key.charCodeAt(at) | (key.charCodeAt(at + 1) << 8) | (key.charCodeAt(at + 2) << 16) | (key.charCodeAt(at + 3) << 24)
  );
}

function rotate(x: number, bits: number): number {
  return (x >>> bits) | (x << (32 - bits));
}

function scramble(x: number): number {
  return imul(rotate(imul(x, C1), 17), C2);
}

function mix(x: number, h: number): number {
  return (imul(rotate(h ^ scramble(x), 19), 5) + C3) | 0;
}

function finish(h: number): number {
  let x = imul(h ^ (h >>> 16), 0x85ebca6b);
  x = imul(x ^ (x >>> 13), 0xc2b2ae35);
  return x ^ (x >>> 16);
}
