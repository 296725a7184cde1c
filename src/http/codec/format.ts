import { STATUS_CODES } from 'node:http';
import type { RawHeaders } from '../../common/fields.ts';
import { FieldLines } from './field-lines.ts';

// These return Latin-1 text, one byte to a character. They do not validate: their input has passed a parser or a check.

/** Up to here, copying a piece of a body into the text is cheaper than another buffer in the write. */
export const SMALL_PIECE = 4096;

const EXPECT_CONTENT: ReadonlySet<string> = new Set(['POST', 'PUT', 'PATCH', 'QUERY', 'PROPFIND', 'PROPPATCH']);

/** RFC 9110 §8.6: these methods state a length even when they have no content. */
export function expectsContent(method: string): boolean {
  return EXPECT_CONTENT.has(method);
}

const requestLines = new FieldLines();
const responseLines = new FieldLines();
const trailerLines = new FieldLines();

/** `body` is a length, `chunked`, or undefined for none. The fields say nothing of framing or of the connection. */
export function formatRequestHead(
  method: string,
  target: string,
  fields: RawHeaders,
  body: number | 'chunked' | undefined,
  upgrade?: string,
): string {
  const head = `${method} ${target} HTTP/1.1\r\n${requestLines.of(fields)}`;
  const connection =
    upgrade === undefined ? 'connection: keep-alive\r\n' : `connection: upgrade\r\nupgrade: ${upgrade}\r\n`;
  if (body === 'chunked') return `${head}${connection}transfer-encoding: chunked\r\n\r\n`;
  if (body === undefined && !expectsContent(method)) return `${head}${connection}\r\n`;
  return `${head}${connection}content-length: ${body ?? 0}\r\n\r\n`;
}

/** The fields are written as given, framing included. An empty reason becomes the status's usual one. */
export function formatResponseHead(status: number, fields: RawHeaders, reason = ''): string {
  const usual = status === 200 && reason === 'OK';
  const start = usual ? 'HTTP/1.1 200 OK\r\n' : `HTTP/1.1 ${status} ${reason || (STATUS_CODES[status] ?? '')}\r\n`;
  return `${start}${responseLines.of(fields)}\r\n`;
}

/** A chunk's size line, for a length above 0. The caller writes the data and a CRLF after it. */
export function formatChunkStart(length: number): string {
  return `${length.toString(16)}\r\n`;
}

/** Ends a chunked body. */
export function formatLastChunk(trailers: RawHeaders): string {
  return `0\r\n${trailerLines.of(trailers)}\r\n`;
}
