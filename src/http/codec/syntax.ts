const TAB = 0x09;
const DELETE = 0x7f;
/** Ends a line, after a CR. */
export const LF = 0x0a;
/** Valid only before an LF. */
export const CR = 0x0d;
/** Separates the parts of a start line. */
export const SPACE = 0x20;

/** The bytes are malformed or ambiguous. The error's message never quotes them. */
export class MessageError extends Error {
  override readonly name = 'MessageError';
  /** A limit on size was passed. */
  readonly tooLarge: boolean;

  constructor(message: string, tooLarge = false) {
    super(message);
    this.tooLarge = tooLarge;
  }
}

const IN_TOKEN = Uint8Array.from({ length: 256 }, (_, byte) => +/[\w!#$%&'*+.^`|~-]/.test(String.fromCharCode(byte)));

/** Whether the byte may be in a method or a field's name (RFC 9110 §5.6.2). */
export function isInToken(byte: number): boolean {
  return IN_TOKEN[byte] === 1;
}

/** A space or a tab. */
export function isBlank(byte: number): boolean {
  return byte === SPACE || byte === TAB;
}

/** Any control character but a tab. */
export function isControl(byte: number): boolean {
  return byte < SPACE ? byte !== TAB : byte === DELETE;
}

/** The offset of the first byte that is no CR or LF. Some senders put an empty line behind a message. */
export function skipEmptyLines(bytes: Buffer, start: number, end: number): number {
  let at = start;
  while (at < end && (bytes[at] === CR || bytes[at] === LF)) at++;
  return at;
}

/** RFC 9112 §6.3: such a response ends at its head, whatever length it states. */
export function isBodiless(method: string, status: number): boolean {
  return method === 'HEAD' || status === 204 || status === 304;
}
