import type { RawHeaders } from '../../common/fields.ts';
import type { OutboundRequest } from '../../forward/transport.ts';
import { type Http2Fields, toHttp2Fields } from '../http2-fields.ts';

/** RFC 3986 §3.2. HTTP/2 servers take anything else for a broken peer. */
const AUTHORITY = /^[\w.~%!$&'()*+,;=:[\]-]*$/;

/** Throws for a request that HTTP/2 cannot carry. */
export function toHttp2Head(
  { method, target, traits }: OutboundRequest,
  fields: RawHeaders,
  secure: boolean,
  length: number | undefined,
): Http2Fields {
  const head = toHttp2Fields(fields);
  const { host } = head;
  if (!AUTHORITY.test(host as string)) throw new TypeError('HTTP/2 does not allow this Host');
  // node:http2 leaves out what is undefined.
  head.host = undefined;
  head[':method'] = method;
  head[':scheme'] = secure ? 'https' : 'http';
  head[':authority'] = host as string;
  head[':path'] = target;
  if (length !== undefined) head['content-length'] = `${length}`;
  if (traits?.grpc) head.te = 'trailers';
  return head;
}
