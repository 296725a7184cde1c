import { RinghopError } from '../common/errors.ts';
import { isNamed } from '../common/fields.ts';

/** What routing reads of a request. Strings hold bytes, one to a character. */
export interface RequestView {
  readonly method: string;
  /** As received. */
  readonly target: string;
  /** Name, value, name, value…, with names in any case. Host is among them for HTTP/2 too. */
  readonly headers: readonly string[];
  readonly clientIp: string;
}

const SCHEME_AND_AUTHORITY = /^[a-z][a-z\d+.-]*:\/\/([^/?#]*)/i;
const HOST_AND_PORT = /^(\[[\w:.%]+\]|[\w.~-]*)(?::(\d*))?$/;
/** A DNS name, a final dot and a port. */
const LONGEST_HOST = 253 + 1 + 6;

/** The path, not decoded. Undefined for `*` and for CONNECT's `host:port`. */
export function pathOf(target: string): string | undefined {
  refuseFragment(target);
  let start = 0;
  if (target[0] !== '/') {
    const origin = SCHEME_AND_AUTHORITY.exec(target);
    if (origin === null) return undefined;
    // URL parsers disagree on where the path of such a target starts.
    if (origin[1] === '' || origin[0].includes('\\')) {
      throw new RinghopError('bad_request', 'The request target has no valid host');
    }
    start = origin[0].length;
  }
  const query = target.indexOf('?', start);
  return target.slice(start, query < 0 ? target.length : query) || '/';
}

/** What follows the `?`, not decoded. Empty where there is none. */
export function queryOf(target: string): string {
  refuseFragment(target);
  const at = target.indexOf('?');
  return at < 0 ? '' : target.slice(at + 1);
}

/** RFC 9112 §3.2 allows none. Some services cut the target there, and others do not. */
function refuseFragment(target: string): void {
  if (target.includes('#')) throw new RinghopError('bad_request', 'The request target contains "#": write it as %23');
}

/** In lower case, without a port or a final dot. Empty where the request names none. */
export function hostOf({ target, headers }: RequestView): string {
  // RFC 9112 §3.2.2 prefers the target's host, and many services read the header, so they have to agree.
  const authority = target[0] === '/' ? undefined : SCHEME_AND_AUTHORITY.exec(target)?.[1];
  let host = authority === undefined ? undefined : hostName(authority);
  for (let i = 0; i < headers.length; i += 2) {
    if (!isNamed(headers[i] as string, 'host')) continue;
    const named = hostName(headers[i + 1] as string);
    if (host !== undefined && host !== named) throw new RinghopError('bad_request', 'The request names two hosts');
    host = named;
  }
  return host ?? '';
}

function hostName(authority: string): string {
  const name = authority.length > LONGEST_HOST ? undefined : HOST_AND_PORT.exec(authority)?.[1];
  if (name === undefined) throw new RinghopError('bad_request', "The request's host is not a name or an IP address");
  return plainHost(name);
}

/** The form in which hosts are compared: lower case, without a final dot. */
export function plainHost(name: string): string {
  return (name.endsWith('.') ? name.slice(0, -1) : name).toLowerCase();
}
