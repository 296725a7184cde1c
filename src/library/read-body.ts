import type { IncomingMessage } from 'node:http';
import type { RequestHead } from '../http/downstream/request-head.ts';

/** What to send on for a request whose body the application has read, or undefined if it is still to be read. */
export function bodyAlreadyRead(request: IncomingMessage, given: unknown): Buffer | undefined {
  if (given === undefined && !request.readableDidRead) return undefined;
  const body = bodyOf(request, given);
  if (typeof body === 'string' || body instanceof Uint8Array) return Buffer.from(body);
  if (body !== undefined && /^[^;]*[/+]json\s*(?:;|$)/i.test(request.headers['content-type'] ?? '')) {
    return Buffer.from(JSON.stringify(body));
  }
  throw new TypeError(
    'The request body has been read, so it cannot be forwarded: call handleOrForward before the body parser, or pass its bytes as the body option',
  );
}

/** A body parser has undone any compression, and what it decoded to text is sent on as UTF-8. */
export function describeParsedBody(head: RequestHead, request: IncomingMessage, given: unknown): void {
  if (given instanceof Uint8Array) return;
  head.remove('content-encoding');
  const type = head.get('content-type');
  if (type === undefined || bodyOf(request, given) instanceof Uint8Array) return;
  head.remove('content-type');
  head.headers.push('content-type', type.replace(/(;\s*charset=)[^;]*/i, '$1utf-8'));
}

function bodyOf(request: IncomingMessage, given: unknown): unknown {
  return given ?? (request as { body?: unknown }).body;
}
