import type { IncomingMessage } from 'node:http';

/** What to send on for a request whose body the application has read, or undefined if it is still to be read. */
export function bodyAlreadyRead(request: IncomingMessage, given: unknown): Buffer | undefined {
  if (given === undefined && !request.readableDidRead) return undefined;
  const body = given ?? (request as { body?: unknown }).body;
  if (typeof body === 'string' || body instanceof Uint8Array) return Buffer.from(body);
  if (body !== undefined && /^[^;]*[/+]json\s*(?:;|$)/i.test(request.headers['content-type'] ?? '')) {
    return Buffer.from(JSON.stringify(body));
  }
  throw new TypeError(
    'The request body has been read, so it cannot be forwarded: call handleOrForward before the body parser, or pass its bytes as the body option',
  );
}
