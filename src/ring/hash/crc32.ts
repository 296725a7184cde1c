import type { Key } from '../key.ts';

const TABLE = Int32Array.from({ length: 256 }, (_, byte) => {
  let crc = byte;
  for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? (crc >>> 1) ^ 0xedb88320 : crc >>> 1;
  return crc;
});

/** zlib's CRC-32, without the Buffer that node:zlib needs for bytes above 127. */
export function crc32(key: Key): number {
  let crc = -1;
  for (let i = 0; i < key.length; i++) crc = (TABLE[(crc ^ key.charCodeAt(i)) & 255] as number) ^ (crc >>> 8);
  return ~crc >>> 0;
}

/** The CRC of the bytes that gave `sum`, followed by `word` as four little-endian bytes. */
export function crc32Append(sum: number, word: number): number {
  let crc = ~sum ^ word;
  for (let i = 0; i < 4; i++) crc = (TABLE[crc & 255] as number) ^ (crc >>> 8);
  return ~crc >>> 0;
}
