import { randomBytes } from 'node:crypto';
import { findField, type RawHeaders, removeFields } from '../common/fields.ts';

/** The field that carries a request's id, to the member and back to the client. */
export const REQUEST_ID = 'x-request-id';
const VALID_ID = /^[!-~]{1,200}$/;
const HEX = Array.from({ length: 256 }, (_, byte) => byte.toString(16).padStart(2, '0'));
let random = '';
let stem = '';
let serial = 0;

/** 32 hex digits. 65,536 ids share their random part, so they are unique but not secret. */
function newId(): string {
  if (serial === 0) random = randomBytes(14).toString('hex');
  if (serial % 256 === 0) stem = [random, HEX[serial >> 8]].join('');
  const id = stem + HEX[serial % 256];
  serial = (serial + 1) % 65_536;
  return id;
}

/** The caller's id, if it is 1 to 200 visible ASCII characters. */
export function incomingRequestId(headers: RawHeaders): string | undefined {
  const at = findField(headers, REQUEST_ID);
  const id = at < 0 ? undefined : headers[at + 1];
  return id !== undefined && VALID_ID.test(id) ? id : undefined;
}

/** Leaves exactly one id in `headers`: the caller's if it is valid, else a new one. */
export function ensureRequestId(headers: string[]): string {
  const at = findField(headers, REQUEST_ID);
  if (at < 0) {
    const id = newId();
    headers.push(REQUEST_ID, id);
    return id;
  }
  removeFields(headers, REQUEST_ID, at + 2);
  if (!VALID_ID.test(headers[at + 1] as string)) headers[at + 1] = newId();
  return headers[at + 1] as string;
}
