import { createHash } from 'node:crypto';
import type { Config } from '../config/types.ts';
import { type Key, keyText } from '../ring/key.ts';
import { isKeyedByIp } from '../routing/key-sources/compile.ts';
import type { RequestRecord } from './request-record.ts';

/** The parts of a request that are its key or may hold it. */
export interface LoggableFields {
  readonly key: string | undefined;
  readonly target: string | undefined;
  readonly client: string | undefined;
}

/** Leaves out, or hashes, what may not be logged of a request. */
export type KeyRedactor = (record: RequestRecord) => LoggableFields;

/** What `log.keys` lets a log line or a span say. */
export function createKeyRedactor({ log, routes }: Config): KeyRedactor {
  if (log.keys === 'plain') {
    return ({ key, target, clientIp }) => ({
      key: key && keyText(key),
      target: keyText(target as Key),
      client: clientIp,
    });
  }
  // Whichever source a route reads, the same key may stand in the path or the query as well, so those always go.
  const keyedByIp = isKeyedByIp(routes);
  const hash = (key: Key) => createHash('sha256').update(key, 'latin1').digest('hex').slice(0, 16);
  return ({ key, clientIp }) => ({
    key: key !== undefined && log.keys === 'hash' ? hash(key) : undefined,
    target: undefined,
    client: keyedByIp ? undefined : clientIp,
  });
}
