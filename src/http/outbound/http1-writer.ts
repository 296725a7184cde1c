import type { Socket } from 'node:net';
import type { Body } from '../../forward/body.ts';
import type { RawHeaders } from '../../forward/headers.ts';
import type { OutboundRequest } from '../../forward/transport.ts';
import { FieldLines } from '../field-lines.ts';
import { checkFields, checkRequest } from './request-fields.ts';
import { type Framing, Upload, type Uploader } from './upload.ts';

/** RFC 9110 §8.6: these state a length even when they have no content. */
const EXPECT_CONTENT: ReadonlySet<string> = new Set(['POST', 'PUT', 'PATCH', 'QUERY', 'PROPFIND', 'PROPPATCH']);

const lines = new FieldLines();

/**
 * Throws for a request that cannot be put on the wire. undici's writer is not used: it knows no Expect, `OPTIONS *` or
 * trailers, holds a head back until the first byte of a streamed body, and drops a length of 0.
 */
export function formatHead(request: OutboundRequest, fields: RawHeaders, whole: Buffer | undefined): string {
  const { method, target, body, traits } = request;
  if (!traits?.parsed) checkRequest(request, fields);
  let head = `${method} ${target} HTTP/1.1\r\n${lines.of(fields)}`;
  if (traits?.upgrade === undefined) head += 'connection: keep-alive\r\n';
  else head += `connection: upgrade\r\nupgrade: ${traits.upgrade}\r\n`;
  const length = whole?.length ?? body?.length;
  if (length !== undefined) head += `content-length: ${length}\r\n`;
  else if (body !== undefined) head += 'transfer-encoding: chunked\r\n';
  else if (EXPECT_CONTENT.has(method)) head += 'content-length: 0\r\n';
  return `${head}\r\n`;
}

function plain(socket: Socket): Framing {
  return { write: (chunk) => socket.write(chunk), end() {} };
}

function chunked(socket: Socket, body: Body): Framing {
  return {
    write(chunk) {
      socket.cork();
      socket.write(`${chunk.length.toString(16)}\r\n`, 'latin1');
      socket.write(chunk);
      const room = socket.write('\r\n', 'latin1');
      socket.uncork();
      return room;
    },
    end() {
      const trailers = body.trailers();
      checkFields(trailers);
      socket.write(`0\r\n${lines.of(trailers)}\r\n`, 'latin1');
    },
  };
}

export function streamBody(socket: Socket, body: Body, owner: Uploader): Upload {
  return new Upload(body, socket, body.length === undefined ? chunked(socket, body) : plain(socket), owner);
}
