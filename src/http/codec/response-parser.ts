import { findField, isNamed, removeFields } from '../../common/fields.ts';
import { CHUNKED, type MessageHead, type MessageListener, MessageParser, UNTIL_CLOSE } from './message-parser.ts';
import { isPersistent, parseConnection, parseLength } from './parse-fields.ts';
import { isBodiless, MessageError } from './syntax.ts';

/** Interim responses are reported too, each as a message without a body. */
export interface ParsedResponseHead extends MessageHead {
  readonly status: number;
  readonly reason: string;
}

/** The parser asks it for the method, since the response to HEAD has no body. */
export interface ResponseListener extends MessageListener<ParsedResponseHead> {
  /** The method of the request that the next response answers. */
  readonly method: string;
}

const USUAL_LINE = 'HTTP/1.1 200 OK';
const STATUS_LINE = /^HTTP\/(\d\.\d) +([1-9]\d\d)(?: (.*))?$/s;
const BAD_LINE = 'the first line is not a version and a status';

/** Reads responses. They come from the user's own services, so what has only one reading is taken, valid or not. */
export class ResponseParser extends MessageParser<ParsedResponseHead> {
  readonly #listener: ResponseListener;

  constructor(listener: ResponseListener, headerBytes: number) {
    super(listener, headerBytes, true);
    this.#listener = listener;
  }

  protected checkBeginning(text: string): void {
    if (!'HTTP/'.startsWith(text.slice(0, 5))) throw new MessageError(BAD_LINE);
  }

  protected checkStartLine(line: string): void {
    if (!STATUS_LINE.test(line)) throw new MessageError(BAD_LINE);
  }

  protected parseHead(startLine: string, fields: string[]): ParsedResponseHead {
    if (startLine === USUAL_LINE) return this.#headOf('1.1', 200, 'OK', fields);
    const match = STATUS_LINE.exec(startLine);
    if (match === null) throw new MessageError(BAD_LINE);
    return this.#headOf(match[1] as string, Number(match[2]), match[3] ?? '', fields);
  }

  #headOf(version: string, status: number, reason: string, fields: string[]): ParsedResponseHead {
    let length: string | undefined;
    let chunked = false;
    let options = 0;
    for (let i = 0; i < fields.length; i += 2) {
      const name = fields[i] as string;
      const value = fields[i + 1] as string;
      if (isNamed(name, 'content-length')) length = length === undefined ? value : `${length},${value}`;
      else if (isNamed(name, 'connection')) options |= parseConnection(value);
      else if (isNamed(name, 'transfer-encoding')) {
        if (chunked || !isNamed(value, 'chunked')) throw new MessageError('its transfer coding is not just chunked');
        chunked = true;
      }
    }
    if (chunked && length !== undefined) throw new MessageError('it has both Content-Length and Transfer-Encoding');
    let bodyLength = chunked ? CHUNKED : UNTIL_CLOSE;
    if (length !== undefined) bodyLength = length.includes(',') ? mergeLengths(fields, length) : parseLength(length);
    if (status < 200 || isBodiless(this.#listener.method, status)) bodyLength = 0;
    // RFC 9112 §6.1: an HTTP/1.0 sender of chunks may not know what it does.
    const inDoubt = bodyLength === UNTIL_CLOSE || (chunked && version !== '1.1');
    return { status, reason, fields, bodyLength, keepAlive: !inDoubt && isPersistent(version, options) };
  }
}

/** RFC 9110 §8.6: a length that is repeated, in a list or in several fields, is stated once. */
function mergeLengths(fields: string[], list: string): number {
  const lengths = new Set(list.split(',').map((each) => parseLength(/^[ \t]*(\d+)[ \t]*$/.exec(each)?.[1] ?? '')));
  if (lengths.size > 1) throw new MessageError('it states two different lengths');
  const [length = 0] = lengths;
  const first = findField(fields, 'content-length');
  removeFields(fields, 'content-length', first + 2);
  fields[first + 1] = `${length}`;
  return length;
}
