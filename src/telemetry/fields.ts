import { isNamed } from '../field-name.ts';
import type { RawHeaders } from '../forward/headers.ts';

/** The index of the first field with that lower-case name, or -1. */
export function findField(headers: RawHeaders, name: string, from = 0): number {
  for (let i = from; i < headers.length; i += 2) {
    if (isNamed(headers[i] as string, name)) return i;
  }
  return -1;
}

export function fieldValues(headers: RawHeaders, name: string): string[] {
  const values: string[] = [];
  for (let i = findField(headers, name); i >= 0; i = findField(headers, name, i + 2)) {
    values.push(headers[i + 1] as string);
  }
  return values;
}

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
