import { isNamed } from '../../common/fields.ts';
import { CHUNKED, type MessageHead, type MessageListener, MessageParser } from './message-parser.ts';
import { isPersistent, parseConnection, parseLength, UPGRADE } from './parse-fields.ts';
import { isInToken, MessageError, SPACE } from './syntax.ts';

/** A request without framing fields has a `bodyLength` of 0. */
export interface ParsedRequestHead extends MessageHead {
  readonly method: string;
  readonly target: string;
  /** Such as `1.1`. */
  readonly version: string;
  /** The Upgrade field, if Connection names it. */
  readonly upgrade: string | undefined;
}

const USUAL_LINE = /^(?:GET|POST) [^\t ]+ HTTP\/1\.1$/;
const REQUEST_LINE = /^([\w!#$%&'*+.^`|~-]+) +([^\t ]+) +HTTP\/(\d\.\d)$/;
const CHUNKED_CODING = /^[ \t]*chunked[ \t]*$/i;
const BAD_LINE = 'the first line is not a method, a target and a version';

/** Reads requests strictly (RFC 9112), since another proxy in front may have read them otherwise. */
export class RequestParser extends MessageParser<ParsedRequestHead> {
  constructor(listener: MessageListener<ParsedRequestHead>, headerBytes: number) {
    super(listener, headerBytes, false);
  }

  protected checkBeginning(text: string): void {
    const end = methodEnd(text);
    if (end === 0 || (end < text.length && text.charCodeAt(end) !== SPACE)) throw new MessageError(BAD_LINE);
  }

  protected checkStartLine(line: string): void {
    splitRequestLine(line);
  }

  protected parseHead(startLine: string, fields: string[]): ParsedRequestHead {
    const [method, target, version] = splitRequestLine(startLine);
    let length: number | undefined;
    let coding: string | undefined;
    let upgrade: string | undefined;
    let options = 0;
    for (let i = 0; i < fields.length; i += 2) {
      const name = fields[i] as string;
      const value = fields[i + 1] as string;
      if (isNamed(name, 'content-length')) {
        if (length !== undefined) throw new MessageError('Content-Length is there twice');
        length = parseLength(value);
      } else if (isNamed(name, 'connection')) options |= parseConnection(value);
      else if (isNamed(name, 'transfer-encoding')) coding = coding === undefined ? value : `${coding},${value}`;
      else if (isNamed(name, 'upgrade')) upgrade = upgrade === undefined ? value : `${upgrade}, ${value}`;
    }
    if (coding !== undefined) checkCoding(coding, length);
    return {
      method,
      target,
      version,
      fields,
      bodyLength: coding === undefined ? (length ?? 0) : CHUNKED,
      keepAlive: isPersistent(version, options),
      upgrade: options & UPGRADE && upgrade ? upgrade : undefined,
    };
  }
}

function methodEnd(text: string): number {
  let end = 0;
  while (end < text.length && isInToken(text.charCodeAt(end))) end++;
  return end;
}

/** The usual ones get constants, which are quicker to compare than slices, and are compared many times. */
function splitRequestLine(line: string): [method: string, target: string, version: string] {
  if (USUAL_LINE.test(line)) {
    const method = line.charCodeAt(3) === SPACE ? 'GET' : 'POST';
    return [method, line.slice(method.length + 1, -' HTTP/1.1'.length), '1.1'];
  }
  const match = REQUEST_LINE.exec(line);
  if (match === null) throw new MessageError(BAD_LINE);
  return [match[1] as string, match[2] as string, match[3] as string];
}

/** RFC 9112 §6.1 and §6.3. */
function checkCoding(coding: string, length: number | undefined): void {
  if (length !== undefined) throw new MessageError('it has both Content-Length and Transfer-Encoding');
  const codings = coding.split(',');
  if (codings.findIndex((each) => CHUNKED_CODING.test(each)) !== codings.length - 1) {
    throw new MessageError('Transfer-Encoding does not have chunked once, at its end');
  }
}
