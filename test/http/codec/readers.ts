import { createServer, request } from 'node:http';
import { Duplex } from 'node:stream';
import { setImmediate as turn } from 'node:timers/promises';
import { RequestParser } from '../../../src/http/codec/request-parser.ts';
import { ResponseParser } from '../../../src/http/codec/response-parser.ts';
import { MessageError } from '../../../src/http/codec/syntax.ts';

// Each reader takes pieces of text, and gives `{ messages, refusal }`: the whole messages, and why it stopped, if it did.
// A message is `{ line, fields, body, trailers }`.

const HEADER_BYTES = 64 * 1024;

/** `ends` are the offsets after the messages, and `heads` counts those that have begun. */
function readWith(Parser, pieces, { method = 'GET', headerBytes = HEADER_BYTES }, lineOf, isLast) {
  const result = { messages: [], ends: [], heads: 0, refusal: undefined, stopped: false };
  let [head, body, offset] = [undefined, '', 0];
  const onHead = (parsed) => {
    [head, body] = [parsed, ''];
    result.heads++;
  };
  const onBody = (bytes, start, end) => {
    body += bytes.toString('latin1', start, end);
  };
  const parser = new Parser({ method, onHead, onBody }, headerBytes);
  const note = (end, trailers) => {
    result.messages.push({ line: lineOf(head), fields: head.fields, body, trailers });
    result.ends.push(end);
    result.stopped = isLast(head);
  };
  try {
    for (const piece of pieces) {
      const bytes = Buffer.from(piece, 'latin1');
      for (let at = 0; at < bytes.length && !result.stopped; ) {
        at = parser.read(bytes, at, bytes.length);
        if (parser.complete) note(offset + at, parser.trailers);
      }
      offset += bytes.length;
    }
    if (parser.endsAtClose) note(offset, []);
  } catch (error) {
    if (!(error instanceof MessageError)) throw error;
    result.refusal = error.message;
  }
  return result;
}

export function ourRequests(pieces, options = {}) {
  const lineOf = ({ method, target, version }) => `${method} ${target} ${version}`;
  return readWith(RequestParser, pieces, options, lineOf, (head) => !head.keepAlive || head.upgrade !== undefined);
}

/** Interim responses and the first final one, on a connection that then closes. */
export function ourResponses(pieces, options = {}) {
  const isLast = ({ status }) => status >= 200 || status <= 101;
  return readWith(ResponseParser, pieces, options, ({ status, reason }) => `${status} ${reason}`, isLast);
}

const streamInMemory = () =>
  new Duplex({ read() {}, write: (_chunk, _encoding, done) => done() }).on('error', () => {});

async function feed(stream, pieces) {
  await turn();
  for (const piece of pieces) if (piece !== '') stream.push(Buffer.from(piece, 'latin1'));
  await turn();
}

/** Gives a function that tells the message, if it is whole by then. */
function watch(message, line) {
  let body = '';
  const take = () => {
    for (let chunk = message.read(); chunk !== null; chunk = message.read()) body += chunk.toString('latin1');
  };
  message.on('error', () => {}).on('readable', take);
  return () => {
    take();
    return message.complete ? [{ line, fields: message.rawHeaders, body, trailers: message.rawTrailers }] : [];
  };
}

const reasonOf = ({ code, reason }) => `${code}: ${reason}`;

export async function nodeRequests(pieces) {
  const watched = [];
  const refusals = [];
  const onRequest = (message) =>
    watched.push(watch(message, `${message.method} ${message.url} ${message.httpVersion}`));
  const server = createServer({ requireHostHeader: false, maxHeaderSize: HEADER_BYTES }, onRequest);
  server.on('checkExpectation', onRequest).on('checkContinue', onRequest);
  server.on('clientError', (error) => {
    refusals.push(reasonOf(error));
  });
  const stream = streamInMemory();
  server.emit('connection', stream);
  await feed(stream, pieces);
  const result = { messages: watched.flatMap((told) => told()), refusal: refusals[0] };
  stream.destroy();
  return result;
}

/** With `close` off, the connection stays open. */
export async function nodeResponses(pieces, { method = 'GET', close = true } = {}) {
  const watched = [];
  const stream = streamInMemory();
  const refusals = [];
  request({ method, createConnection: () => stream, maxHeaderSize: HEADER_BYTES })
    .on('information', ({ statusCode, statusMessage, rawHeaders }) =>
      watched.push(() => [{ line: `${statusCode} ${statusMessage}`, fields: rawHeaders, body: '', trailers: [] }]),
    )
    .on('response', (message) => watched.push(watch(message, `${message.statusCode} ${message.statusMessage}`)))
    .on('error', (error) => {
      if (error.code.startsWith('HPE_')) refusals.push(reasonOf(error));
    })
    .end();
  await feed(stream, pieces);
  if (close && refusals.length === 0) stream.push(null);
  await turn();
  const result = { messages: watched.flatMap((told) => told()), refusal: refusals[0] };
  stream.destroy();
  return result;
}
