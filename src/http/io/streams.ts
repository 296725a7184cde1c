import type { Duplex } from 'node:stream';

/** What an HTTP/1 connection runs on: a socket, or one stream of a link. */
export interface ByteStream extends Duplex {
  /** Those that wait to be sent included. */
  readonly bytesWritten: number;
}
