import { type Http2Stream, sensitiveHeaders } from 'node:http2';
import type { RawHeaders } from '../common/fields.ts';
import { ignore } from './io/streams.ts';

/** Fields as node:http2 takes them: lower-case names, and an array for a repeated one. */
type Http2Fields = Record<string, string | string[] | undefined>;

/** node:http2 throws when one of these is repeated, so their values are joined (RFC 9110 §5.3). */
const SINGLE_VALUE =
  /^(?:access-control-(?:allow-credentials|max-age|request-method)|age|(?:proxy-)?authorization|content-(?:encoding|language|length|location|md5|range|type)|date|dnt|etag|expires|from|host|if-(?:match|modified-since|none-match|range|unmodified-since)|last-modified|location|max-forwards|range|referer|retry-after|tk|upgrade-insecure-requests|user-agent|x-content-type-options)$/;

/** RFC 9113 §8.2.2. */
const CONNECTION_SPECIFIC = new Set([
  'connection',
  'http2-settings',
  'keep-alive',
  'proxy-connection',
  'te',
  'transfer-encoding',
  'upgrade',
]);

/** For a list of fields, the names that came marked never to be indexed. RFC 7541 §6.2.3 has a proxy keep the mark. */
const neverIndexed = new WeakMap<object, readonly string[]>();

/** Remembers which of `fields` are never to be indexed. `received` is the same fields as node:http2 gave them. */
export function noteNeverIndexed(fields: RawHeaders, received: object): void {
  const names = (received as Record<symbol, string[] | undefined>)[sensitiveHeaders];
  if (names?.length) neverIndexed.set(fields, names);
}

/** Carries those marks over to a list that was derived from `from`. */
export function copyNeverIndexed(from: object, to: RawHeaders): void {
  const names = neverIndexed.get(from);
  if (names !== undefined) neverIndexed.set(to, names);
}

/** Repeated fields stay apart, and in order among themselves. */
export function toHttp2Fields(fields: RawHeaders): Http2Fields {
  const result: Http2Fields = Object.create(null);
  for (let i = 0; i < fields.length; i += 2) {
    const name = (fields[i] as string).toLowerCase();
    const value = fields[i + 1] as string;
    const earlier = result[name];
    if (CONNECTION_SPECIFIC.has(name)) continue;
    if (earlier === undefined) result[name] = value;
    else if (Array.isArray(earlier)) earlier.push(value);
    else if (!SINGLE_VALUE.test(name)) result[name] = [earlier, value];
    else if (earlier !== value) result[name] = `${earlier}, ${value}`;
  }
  const names = neverIndexed.get(fields);
  return names === undefined ? result : Object.assign(result, { [sensitiveHeaders]: names });
}

/**
 * `close` alone may only queue the reset, and Node can lose that while a body is under way. It then writes frames for
 * the stream until memory runs out. `destroy` hands the reset over at once, but from within one of the session's own
 * events it makes Node 26 abort.
 */
export function resetStream(stream: Http2Stream, code: number): void {
  setImmediate(() => {
    stream.close(code);
    stream.destroy();
  });
}

/**
 * Call when a stream has closed. Its native half keeps it alive until a full garbage collection, and through its
 * listeners it would keep all that its request has used.
 */
export function forgetListeners(stream: Http2Stream): void {
  // With these gone first, the others are not removed one by one.
  stream.removeAllListeners('removeListener').removeAllListeners().on('error', ignore);
}
