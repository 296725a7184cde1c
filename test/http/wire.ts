import { connect, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect as connectTls } from 'node:tls';
import { expect, onTestFinished, vi } from 'vitest';
import { parseAddress } from '../../src/common/address.ts';
import { startService } from '../support/nodes.ts';

// Text here is bytes, one to a character.

export const soon = (check) => vi.waitFor(check, { timeout: 15_000, interval: 5 });
export const NO_RETRIES = { forward: { retry: { maxRetries: 0 } } };
export const CLOSE = 'Connection: close';
export const CHUNKED = 'Transfer-Encoding: chunked';
export const OK = 'HTTP/1.1 200 OK';

export const lines = (...each) => `${each.join('\r\n')}\r\n\r\n`;
/** A request head with a Host and a key. `start` is the method and the target. */
export const head = (start, ...fields) => lines(`${start} HTTP/1.1`, 'Host: example.test', 'X-Key: k', ...fields);
export const statuses = (text) => [...text.matchAll(/HTTP\/1\.1 (\d{3}) /g)].map(([, status]) => Number(status));
export const bodyOf = (text) => text.slice(text.indexOf('\r\n\r\n') + 4);

/** A client that writes what it is told to, and keeps all that comes back. With `options.ca` it speaks TLS. */
export function dial(address, first = '', options = {}) {
  const { kind, path, host, port } = parseAddress(address);
  const open = options.ca ? connectTls : connect;
  const socket = open({ ...(kind === 'unix' ? { path } : { host, port }), noDelay: true, ...options });
  const client = {
    socket,
    text: '',
    error: undefined,
    write: (text) => socket.write(text, 'latin1'),
    sees: (text) => soon(() => expect(client.text).toContain(text)),
    closed: new Promise((resolve) => socket.on('close', () => resolve(client.text))),
  };
  socket.on('data', (chunk) => {
    client.text += chunk.toString('latin1');
  });
  socket.on('error', (error) => {
    client.error = error.code;
  });
  onTestFinished(() => socket.destroy());
  client.write(first);
  return client;
}

/** All that comes back until ringhop closes the connection. */
export const ask = (address, text) => dial(address, text).closed;

export function expectProblem(text, status, code) {
  expect(statuses(text)).toEqual([status]);
  expect(text).toMatch(/^proxy-status: ringhop; error=/m);
  expect(JSON.parse(bodyOf(text))).toMatchObject({ status, code });
}

/** A service that notes each request as node:http read it, and answers with its target. */
export async function recordingService(address) {
  const seen = [];
  const handler = (request, response) => {
    const { method, url, rawHeaders, headersDistinct: fields } = request;
    const note = { method, url, rawHeaders, fields, body: '', whole: false };
    seen.push(note);
    request.on('data', (chunk) => {
      note.body += chunk.toString('latin1');
    });
    request.on('end', () => {
      Object.assign(note, { whole: true, trailers: request.rawTrailers });
      response.end(`<${url}>`);
    });
  };
  return { seen, service: await startService(handler, address) };
}

/** A service that calls `react` with its socket whenever a head has arrived, and writes the text that it returns. */
export function scriptedService(react) {
  const server = createServer({ noDelay: true }, (socket) => {
    socket.on('error', () => {});
    socket.on('data', (chunk) => {
      const text = chunk.toString('latin1');
      const answer = / HTTP\/1\.1\r\n/.test(text) && react(socket, text);
      if (typeof answer === 'string') socket.write(answer, 'latin1');
    });
  });
  return startService(server);
}

/** Writes to a stream for as long as it takes more, up to `most` bytes. */
export function keepWriting(stream, most, piece = Buffer.alloc(64 * 1024, 'x')) {
  const written = { bytes: 0 };
  const more = () => {
    while (written.bytes < most) {
      written.bytes += piece.length;
      if (!stream.write(piece)) return void stream.once('drain', more);
    }
  };
  more();
  return written;
}

/** Polls a count until it has stopped growing. Backpressure has no event of its own. */
export async function untilStalled(count) {
  for (let before = -1; before < count(); await sleep(150)) before = count();
}
