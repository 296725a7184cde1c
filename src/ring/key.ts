/**
 * A key's bytes, one to a character, which is how Node already holds header values and request targets.
 * The brand keeps text that has not been encoded from passing as one.
 */
export type Key = string & { readonly __bytes: true };

/** Text, which is taken as UTF-8, or bytes. */
export type KeyInput = string | Uint8Array;

const NON_ASCII = /[\u0080-\uffff]/;

/** Encodes text as UTF-8. Throws a TypeError for anything but text or bytes. */
export function toKey(input: KeyInput): Key {
  if (typeof input === 'string') return (NON_ASCII.test(input) ? Buffer.from(input).toString('latin1') : input) as Key;
  if (input instanceof Uint8Array) return Buffer.from(input).toString('latin1') as Key;
  throw new TypeError(`A key is a string or a Uint8Array, not ${input === null ? 'null' : typeof input}`);
}

/** For people to read: bytes that are not UTF-8 become U+FFFD. */
export function keyText(key: Key): string {
  return NON_ASCII.test(key) ? Buffer.from(key, 'latin1').toString() : key;
}
