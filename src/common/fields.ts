// Header fields as names and values in turn. Every name that is looked for is given in lower case.

/** Field names and values in turn, in wire order, one byte to a character. */
export type RawHeaders = readonly string[];

/** Shared, so that a message without trailers allocates nothing. */
export const NO_HEADERS: RawHeaders = [];

/** For each length, the last name that matched and what it matched. Most heads spell their names as the one before. */
const spellings: string[] = new Array(64).fill('');

function isSpelling(name: string, lowerCase: string): boolean {
  const slot = (name.length & 31) * 2;
  if (spellings[slot] === name) {
    // The latest copy of the string is the likeliest to come again, and then it is compared by its address.
    spellings[slot] = name;
    return spellings[slot + 1] === lowerCase;
  }
  for (let i = name.length - 1; i >= 0; i--) {
    const code = name.charCodeAt(i);
    if ((code >= 0x41 && code <= 0x5a ? code + 0x20 : code) !== lowerCase.charCodeAt(i)) return false;
  }
  spellings[slot] = name;
  spellings[slot + 1] = lowerCase;
  return true;
}

/** Whether a field has this name. It makes no string, as `toLowerCase` would. */
export function isNamed(name: string, lowerCase: string): boolean {
  return name.length === lowerCase.length && isSpelling(name, lowerCase);
}

/** The index of the first field with that name, or -1. */
export function findField(headers: readonly string[], name: string, from = 0): number {
  for (let i = from; i < headers.length; i += 2) {
    if (isNamed(headers[i] as string, name)) return i;
  }
  return -1;
}

/** Every value of that name, in order. */
export function fieldValues(headers: readonly string[], name: string): string[] {
  const values: string[] = [];
  for (let i = findField(headers, name); i >= 0; i = findField(headers, name, i + 2)) {
    values.push(headers[i + 1] as string);
  }
  return values;
}

/** Removes every field of that name from index `from` on, in place. */
export function removeFields(headers: string[], name: string, from = 0): void {
  let kept = findField(headers, name, from);
  if (kept < 0) return;
  for (let i = kept; i < headers.length; i += 2) {
    if (isNamed(headers[i] as string, name)) continue;
    headers[kept++] = headers[i] as string;
    headers[kept++] = headers[i + 1] as string;
  }
  headers.length = kept;
}

/** Removes the fields that a list such as Connection's names. One pass, since both can be thousands long. */
export function removeListedFields(headers: string[], list: string, except?: string): void {
  const listed = new Set(list.split(',').map((name) => name.trim().toLowerCase()));
  let kept = 0;
  for (let i = 0; i < headers.length; i += 2) {
    const name = (headers[i] as string).toLowerCase();
    if (name !== except && listed.has(name)) continue;
    headers[kept++] = headers[i] as string;
    headers[kept++] = headers[i + 1] as string;
  }
  headers.length = kept;
}

/** True for a field with an empty value too. */
export function hasField(headers: readonly string[], name: string): boolean {
  return findField(headers, name) >= 0;
}

/** Strips spaces and tabs. `trim` would also take the byte A0, which ends characters such as à. */
export function trimBlanks(text: string): string {
  let start = 0;
  let end = text.length;
  while (text[start] === ' ' || text[start] === '\t') start++;
  while (end > start && (text[end - 1] === ' ' || text[end - 1] === '\t')) end--;
  return text.slice(start, end);
}
