import { describe, expect, test } from 'vitest';
import { startNode } from '../../support/nodes.ts';
import { TOPOLOGIES } from '../topologies.ts';
import {
  ask,
  bodyOf,
  CHUNKED,
  CLOSE,
  expectProblem,
  head,
  lines,
  NO_RETRIES,
  OK,
  recordingService,
  scriptedService,
  statuses,
} from '../wire.ts';

const CAFE = Buffer.from('café').toString('latin1');

describe.each(TOPOLOGIES)('through %s', (_, start) => {
  const echoFirstLine = () =>
    scriptedService((_socket, text) => {
      const [line] = text.split('\r\n');
      return lines(OK, `Content-Length: ${line.length}`) + line;
    });

  test.each([
    `GET /s?q=${CAFE}`,
    `GET /${CAFE}/\xff`,
    'BAN /x',
    'get /x',
    "M-1.a_b!#$%&'*+^`|~ /x",
    'PROXY /x',
    'PRIX /x',
  ])('%j arrives byte for byte', async (line) => {
    const { address } = await start(await echoFirstLine());
    expect(bodyOf(await ask(address, head(line, CLOSE)))).toBe(`${line} HTTP/1.1`);
  });

  test('a route can be for any method', async () => {
    const { address } = await start(await echoFirstLine(), { routes: [{ methods: ['M_1'], key: 'header:x-key' }] });
    expect(statuses(await ask(address, head('M_1 /') + head('BAN /', CLOSE)))).toEqual([200, 404]);
  });

  test('a method in lower case takes the route of the method that a service may read it as', async () => {
    const routes = [{ methods: ['POST'], key: 'header:x-room' }, { key: 'header:x-key' }];
    const { address } = await start(await echoFirstLine(), { routes });
    expectProblem(await ask(address, head('post /', CLOSE)), 400, 'missing_key');
    expectProblem(await ask(address, head('connect /', CLOSE)), 501, 'not_implemented');
  });

  test('a first line that is no request line is refused before its head ends', async () => {
    const { address } = await start(await echoFirstLine(), { limits: { headTimeout: '5m' } });
    expectProblem(await ask(address, 'hello world\r\n'), 400, 'bad_request');
  });

  test('empty lines do not keep a new connection open', async () => {
    const { address } = await start(await echoFirstLine(), { limits: { headTimeout: '100ms', idleTimeout: '5m' } });
    expect(await ask(address, '\r\n')).toBe('');
  });

  const SIZED = ['Content-Length: 2'];
  test.each([
    ['a length twice', `${lines(OK, 'Content-Length: 2', 'content-length: 2')}ok`, SIZED],
    ['a length twice in one field', `${lines(OK, 'Content-Length: 2, 2')}ok`, SIZED],
    ['bare LFs', `${OK}\nA: b\nContent-Length: 2\n\nok`, ['A: b', ...SIZED]],
    ['bare LFs among CRLFs, as from a CGI script', `${OK}\r\nA: b\nContent-Length: 2\n\nok`, ['A: b', ...SIZED]],
    ['bare LFs in its chunks too', `${OK}\n${CHUNKED}\n\n2\nok\n0\n\n`, []],
    ['a folded field', `${lines(OK, 'A: b,', ' \tc ', '\td', ...SIZED)}ok`, ['A: b, c d', ...SIZED]],
    ["blanks after a chunk's size", `${lines(OK, CHUNKED)}2 \t \r\nok\r\n0 \r\n\r\n`, []],
    ["blanks before a chunk's extension", `${lines(OK, CHUNKED)}2 ; a = b\r\nok\r\n0\r\n\r\n`, []],
    ['an empty line behind it', `${lines(OK, ...SIZED)}ok\r\n`, SIZED],
  ])('an answer with %s is passed on in the plain form, and keeps its connection', async (_, answer, fields) => {
    const sockets = new Set();
    const { address } = await start(await scriptedService((socket) => sockets.add(socket) && answer), NO_RETRIES);
    for (const _ of [1, 2]) {
      const text = await ask(address, head('GET /', CLOSE));
      expect(text.split('\r\nx-ringhop-owner')[0]).toBe([OK, ...fields].join('\r\n'));
      expect(bodyOf(text)).toBe(fields.length > 0 ? 'ok' : '2\r\nok\r\n0\r\n\r\n');
    }
    expect(sockets.size).toBe(1);
  });

  test.each([
    ['two lengths in one field', `${lines(OK, 'Content-Length: 2, 3')}ok!`],
    ['a length that is folded into two numbers', `${lines(OK, 'Content-Length: 1', ' 2')}ok`],
    ['a bare LF that may be part of a value', `${lines(OK, 'A: b\nSet-Cookie: c', ...SIZED)}ok`],
    ['a fold before any field', `${lines(OK, ' Content-Length: 2')}ok`],
    ['a length and chunks, with bare LFs', `${OK}\nContent-Length: 2\n${CHUNKED}\n\n0\n\n`],
  ])('an answer with %s has two readings, and is a 502', async (_, answer) => {
    const { address } = await start(await scriptedService(() => answer), NO_RETRIES);
    expect(statuses(await ask(address, head('GET /', CLOSE)))).toEqual([502]);
  });

  test.each([
    ["blanks after a chunk's size", `${head('POST /', CHUNKED)}2 \r\nok\r\n0\r\n\r\n`],
    ['a length twice', `${head('POST /', 'Content-Length: 2', 'Content-Length: 2')}ok`],
    ['a method that is no token', head('B(N /x')],
  ])('a request with %s is still refused', async (_, request) => {
    const { address } = await start((await recordingService()).service);
    expectProblem(await ask(address, request), 400, 'bad_request');
  });

  test('requests behind an Upgrade that is ignored are served', async () => {
    const { address } = await start((await recordingService()).service);
    const h2c = ['Connection: Upgrade, HTTP2-Settings', 'Upgrade: h2c', 'HTTP2-Settings: AAMAAABk'];
    const text = await ask(
      address,
      `${head('POST /1', ...h2c, 'Content-Length: 2')}hi${head('GET /2', ...h2c)}${head('GET /3', CLOSE)}`,
    );
    expect(text.match(/<.*?>/g)).toEqual(['</1>', '</2>', '</3>']);
  });
});

test.each([
  ['query:q', (key) => `/s?q=${key}`],
  ['path', (key) => `/${key}`],
])('a key in raw UTF-8 has the owner that it has when it is escaped, by %s', async (key, targetOf) => {
  const members = [];
  for (const name of 'abcde') members.push({ name, address: await scriptedService(() => lines('HTTP/1.1 204 X')) });
  const { address } = await startNode({ membership: { static: members }, routes: [{ key }] });
  const ownerOf = async (text) =>
    /x-ringhop-owner: (\w)/.exec(await ask(address, head(`GET ${targetOf(text)}`, CLOSE)))[1];
  const keys = ['café', 'à', '東京', 'Åsa', '🙂', 'José', 'ß'];
  const raw = await Promise.all(keys.map((text) => ownerOf(Buffer.from(text).toString('latin1'))));
  expect(raw).toEqual(await Promise.all(keys.map((text) => ownerOf(encodeURIComponent(text)))));
  expect(new Set(raw).size).toBeGreaterThan(1);
});
