import { connect } from 'node:net';
import { onTestFinished } from 'vitest';

// HTTP/2 by hand, for what no well-behaved client sends. RFC 9113 §4.1 and §6.
export const [DATA, HEADERS, RST_STREAM, SETTINGS, GOAWAY] = [0, 1, 3, 4, 7];
export const [END_STREAM, END_HEADERS] = [1, 4];

export function frame(type, flags, id, payload = []) {
  const head = Buffer.from([0, 0, 0, type, flags, 0, 0, 0, 0]);
  head.writeUIntBE(payload.length, 0, 3);
  head.writeUInt32BE(id, 5);
  return Buffer.concat([head, Buffer.from(payload)]);
}

const literal = (text) => [text.length, ...Buffer.from(text, 'latin1')];

/** A field that is undefined is left out. */
export function headers(id, fields = {}, flags = END_HEADERS) {
  const all = { ':method': 'POST', ':scheme': 'http', ':authority': 'a', ':path': '/', 'x-key': 'k', ...fields };
  const present = Object.entries(all).filter(([, value]) => value !== undefined);
  return frame(
    HEADERS,
    flags,
    id,
    present.flatMap(([name, value]) => [0, ...literal(name), ...literal(value)]),
  );
}

export const reset = (id, code) => frame(RST_STREAM, 0, id, [0, 0, 0, code]);

export const PREFACE = Buffer.concat([Buffer.from('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n'), frame(SETTINGS, 0, 0)]);

/** Sends these in one write. It never closes by itself, and `frames` fills with what it gets. */
export function connectRaw(address, ...parts) {
  const socket = connect({
    host: '127.0.0.1',
    port: Number(address.split(':')[1]),
    allowHalfOpen: true,
    noDelay: true,
  });
  onTestFinished(() => socket.destroy());
  const frames = [];
  let rest = Buffer.alloc(0);
  socket.on('data', (chunk) => {
    rest = Buffer.concat([rest, chunk]);
    while (rest.length >= 9 && rest.length >= 9 + rest.readUIntBE(0, 3)) {
      const end = 9 + rest.readUIntBE(0, 3);
      frames.push({ type: rest[3], flags: rest[4], id: rest.readUInt32BE(5), payload: rest.subarray(9, end) });
      rest = rest.subarray(end);
    }
  });
  const ended = new Promise((resolve) => socket.on('end', resolve).on('error', resolve));
  socket.write(Buffer.concat(parts));
  return Object.assign(socket, { frames, ended });
}
