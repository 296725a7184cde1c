import { describe, expect, test } from 'vitest';
import { send } from '../../support/nodes.ts';
import { seededRandom } from '../../support/random.ts';
import { TOPOLOGIES } from '../topologies.ts';
import {
  ask,
  CHUNKED,
  CLOSE,
  dial,
  expectProblem,
  head,
  lines,
  NO_RETRIES,
  OK,
  recordingService,
  scriptedService,
} from '../wire.ts';

// The nodes run in this process, so anything that would crash one fails the run as an unhandled error.

const FINE = `${lines(OK, 'Content-Length: 4')}fine`;
const SPLINTERS = [
  '\r\n',
  '\n',
  '\0',
  '\xff',
  ' ',
  ':',
  '0',
  '-1',
  `\r\n${CHUNKED}`,
  '\r\nContent-Length: 3',
  '\r\n\r\n',
];

/** The text with a few pieces put in, taken out or repeated. */
function damaged(text, random) {
  const below = (n) => Math.floor(random() * n);
  let result = text;
  for (let edits = 1 + below(3); edits > 0; edits--) {
    const at = below(result.length);
    const put = [SPLINTERS[below(SPLINTERS.length)], '', result.slice(at, at + below(40))][below(3)];
    result = result.slice(0, at) + put + result.slice(at + below(3));
  }
  return result;
}

describe.each(TOPOLOGIES)('%s', (_, start) => {
  test('answers 502 for a reply that is not sound HTTP, without asking again and again', async () => {
    let reply = '';
    let asked = 0;
    const { address } = await start(await scriptedService(() => ++asked && reply));
    for (reply of [
      'SSH-2.0-other\r\n',
      lines('HTTP/1.1 20 OK'),
      lines('HTTP/1.1 099 Low'),
      lines('HTTP/1.1 1000 High'),
      lines('HTTP/1.1 200 O\x01K', 'Content-Length: 0'),
      lines(OK, 'Content-Length: 5', CHUNKED),
      lines(OK, CHUNKED, 'Content-Length: 5'),
      lines(OK, 'Content-Length: 1', 'Content-Length: 2'),
      lines(OK, 'Content-Length: -1'),
      lines(OK, 'Transfer-Encoding: gzip, chunked'),
      lines(OK, 'Bad Name: 1'),
      ...['\0', '\x01', '\x7f', '\rX-B: 2'].map((odd) => lines(OK, `X-A: 1${odd}`, 'Content-Length: 0')),
      lines(OK, 'X-\x01: 1', 'Content-Length: 0'),
      lines(OK, 'X-A : 1', 'Content-Length: 0'),
      lines(OK, ': 1', 'Content-Length: 0'),
      lines('HTTP/1.1 200 O\x7fK', 'Content-Length: 0'),
      lines(OK, 'X-A: 1\nX-B: 2'),
      lines(OK, `X-Pad: ${'x'.repeat(70_000)}`),
    ]) {
      asked = 0;
      expectProblem(await ask(address, head('GET /', CLOSE)), 502, 'invalid_reply');
      expect(asked, JSON.stringify(reply.slice(0, 80))).toBe(1);
    }
  });

  test('asks again when a used connection gives nonsense, which an earlier reply may have left', async () => {
    const used = new Set();
    const { address } = await start(
      await scriptedService((socket) => (used.has(socket) ? 'late' : used.add(socket) && FINE)),
    );
    for (let i = 0; i < 2; i++) expect((await send(address, { key: 'k' })).text).toBe('fine');
  });

  test('answers 502 for a 101 that nobody asked for, endless interim responses, and half a head', async () => {
    let reply = '';
    const { address } = await start(await scriptedService((socket) => socket.end(reply)), NO_RETRIES);
    for (reply of [
      lines('HTTP/1.1 101 Switching', 'Connection: upgrade', 'Upgrade: x'),
      lines('HTTP/1.1 101 Switching'),
      lines('HTTP/1.1 103 Early Hints').repeat(1000) + FINE,
      `${OK}\r\nX-A`,
      '',
    ]) {
      expect((await send(address, { key: 'k' })).status).toBe(502);
    }
  });

  test.each([
    ['short of its length', `${lines(OK, 'Content-Length: 9')}begun`, (socket) => socket.end()],
    ['between chunks', `${lines(OK, CHUNKED)}5\r\nbegun\r\n`, (socket) => socket.end()],
    ['in a bad chunk', `${lines(OK, CHUNKED)}5\r\nbegun\r\n`, (socket) => socket.write('zz\r\n')],
    ['by a reset', `${lines(OK)}begun`, (socket) => socket.resetAndDestroy()],
  ])('never passes a reply that breaks off %s for a whole one', async (_, begun, breakOff) => {
    const upstreams = [];
    const { address } = await start(await scriptedService((socket) => upstreams.push(socket) && begun));
    for (const [version, error] of [['1.1'], ['1.0', 'ECONNRESET']]) {
      const client = dial(address, lines(`GET / HTTP/${version}`, 'Host: a', 'X-Key: k'));
      await client.sees('begun');
      breakOff(upstreams.pop());
      expect(await client.closed).toMatch(/begun(\r\n)?$/);
      expect(client.error).toBe(error);
    }
  });

  test('outlives damaged requests, and answers none with a 500', async () => {
    const { address } = await start((await recordingService()).service, {
      ...NO_RETRIES,
      routes: [{ key: ['json:/id', 'path'] }],
    });
    const random = seededRandom(1);
    const samples = [
      `${head('POST /a?b=%41', CHUNKED, 'Expect: 100-continue')}8\r\n{"id":7}\r\n${lines('0', 'X-Sum: 1')}`,
      `${head('PUT http://a.test/', 'Content-Length: 8', 'Connection: x-a')}{"id":7}${head('HEAD /')}`,
      head('OPTIONS *', 'Max-Forwards: 1') + head('GET /', 'Connection: Upgrade', 'Upgrade: websocket'),
      lines('GET / HTTP/1.0', 'Connection: keep-alive') + head('CONNECT a.test:1'),
    ];
    for (let i = 0; i < 200; i++) {
      const text = damaged(samples[i % samples.length], random);
      const client = dial(address);
      client.socket.end(text, 'latin1');
      expect(await client.closed, JSON.stringify(text)).not.toContain('HTTP/1.1 500');
    }
    expect((await send(address)).status).toBe(200);
  });

  test('outlives damaged replies, and passes on none that node:http cannot read', async () => {
    let reply = '';
    const { address } = await start(await scriptedService((socket) => socket.end(reply, 'latin1')), NO_RETRIES);
    const random = seededRandom(2);
    const samples = [
      `${lines('HTTP/1.1 103 Early Hints', 'Link: <a>') + lines(OK, 'Trailer: X', CHUNKED)}2\r\nhi\r\n${lines('0', 'X: 1')}`,
      `${lines(OK, 'Content-Length: 2', 'Content-Disposition: \xe9', 'Connection: x-a', 'X-A: 1')}hi`,
      lines('HTTP/1.1 304 Not Modified', 'Content-Length: 2', 'Keep-Alive: timeout=5'),
    ];
    for (let i = 0; i < 150; i++) {
      reply = damaged(samples[i % samples.length], random);
      const outcome = await send(address, { key: 'k' }).catch((error) => ({ status: error.code }));
      expect(`${outcome.status}`, JSON.stringify(reply)).not.toMatch(/^HPE_|^500$/);
    }
    reply = FINE;
    expect((await send(address, { key: 'k' })).text).toBe('fine');
  });
});
