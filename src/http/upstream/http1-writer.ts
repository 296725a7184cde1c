import type { Writable } from 'node:stream';
import type { Body } from '../../forward/body.ts';
import { formatChunkStart, formatLastChunk } from '../codec/format.ts';
import { checkFields } from './request-fields.ts';
import { type BodyWriter, Upload, type Uploader } from './upload.ts';

function plain(stream: Writable): BodyWriter {
  return { write: (chunk) => stream.write(chunk), end() {} };
}

function chunked(stream: Writable, body: Body): BodyWriter {
  return {
    write(chunk) {
      stream.cork();
      stream.write(formatChunkStart(chunk.length), 'latin1');
      stream.write(chunk);
      const room = stream.write('\r\n', 'latin1');
      stream.uncork();
      return room;
    },
    end() {
      const trailers = body.trailers();
      checkFields(trailers);
      stream.write(formatLastChunk(trailers), 'latin1');
    },
  };
}

/** Writes a head and its body. For a body that is not at hand, it returns the upload that goes on. */
export function writeWithBody(
  stream: Writable,
  head: string,
  body: Body | Buffer,
  owner: Uploader,
): Upload | undefined {
  stream.cork();
  stream.write(head, 'latin1');
  if (Buffer.isBuffer(body)) {
    stream.write(body);
    stream.uncork();
    return undefined;
  }
  // What has arrived of the body leaves with the head.
  setImmediate(() => stream.uncork());
  return new Upload(body, stream, body.length === undefined ? chunked(stream, body) : plain(stream), owner);
}
