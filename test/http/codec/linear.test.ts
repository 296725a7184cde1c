import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { RequestParser } from '../../../src/http/codec/request-parser.ts';
import { ResponseParser } from '../../../src/http/codec/response-parser.ts';

/** The bytes that the parser allocates, copies and turns into text, and what it hands on. `bench/codec.mjs` has its time. */
function measureWork(Parser, text, pieceLength) {
  const bytes = Buffer.from(text, 'latin1');
  const seen = { fields: 0, body: 0, pieces: 0, work: 0 };
  const add = (length) => {
    seen.work += length;
  };
  const { copy, toString: decode } = Buffer.prototype;
  const { allocUnsafeSlow } = Buffer;
  const listener = {
    method: 'GET',
    onHead: ({ fields }) => Object.assign(seen, { fields: fields.length / 2 }),
    onBody: (_, start, end) => Object.assign(seen, { body: seen.body + end - start, pieces: seen.pieces + 1 }),
  };
  const parser = new Parser(listener, 2 ** 20);
  onTestFinished(() => vi.restoreAllMocks());
  vi.spyOn(Buffer, 'allocUnsafeSlow').mockImplementation((size) => add(size) ?? allocUnsafeSlow(size));
  bytes.copy = function (target, at, start, end) {
    add(end - start);
    return copy.call(this, target, at, start, end);
  };
  vi.spyOn(Buffer.prototype, 'toString').mockImplementation(function (...args) {
    const result = decode.apply(this, args);
    add(result.length);
    return result;
  });
  for (let at = 0; at < bytes.length; ) at = parser.read(bytes, at, Math.min(at + pieceLength, bytes.length));
  vi.restoreAllMocks();
  expect(parser.complete).toBe(true);
  return { ...seen, workPerByte: seen.work / bytes.length };
}

describe.each([
  ['a request', RequestParser, 'POST / HTTP/1.1\r\n'],
  ['a response', ResponseParser, 'HTTP/1.1 200 OK\r\n'],
])('%s', (_, Parser, start) => {
  const head = (fields) => `${start}${fields}Content-Length: 0\r\n\r\n`;

  test.each([1, 1000, 2 ** 20])(
    'with 10,000 tiny fields, in pieces of %i, costs little for each byte',
    (pieceLength) => {
      const { fields, workPerByte } = measureWork(Parser, head('a:b\r\n'.repeat(10_000)), pieceLength);
      expect(fields).toBe(10_001);
      expect(workPerByte).toBeLessThan(25);
    },
  );

  test('with one long field, a byte at a time, costs little for each byte', () => {
    expect(measureWork(Parser, head(`a:${'b'.repeat(60_000)}\r\n`), 1).workPerByte).toBeLessThan(25);
  });

  test('with a million tiny chunks comes out in one piece for each read, and nothing is kept', () => {
    const text = `${start}Transfer-Encoding: chunked\r\n\r\n${'1\r\nx\r\n'.repeat(1e6)}0\r\n\r\n`;
    const { body, pieces, work } = measureWork(Parser, text, 65_536);
    expect([body, pieces]).toEqual([1e6, Math.ceil(text.length / 65_536)]);
    expect(work).toBeLessThan(2000);
  });

  test.each([
    ['a field', `${start}a: `, 'b'],
    ['fields', start, 'a:\r\n'],
    ['a chunk extension', `${start}Transfer-Encoding: chunked\r\n\r\n1;`, 'a'],
    ['a chunk size', `${start}Transfer-Encoding: chunked\r\n\r\n`, '0'],
    ['trailers', `${start}Transfer-Encoding: chunked\r\n\r\n0\r\n`, 'a:\r\n'],
  ])('is refused before %s without end can pile up', (_, beginning, repeated) => {
    const parser = new Parser({ method: 'GET', onHead() {}, onBody() {} }, 1024);
    const bytes = Buffer.from(beginning + repeated.repeat(20_000));
    expect(() => {
      for (let at = 0; at < bytes.length; ) at = parser.read(bytes, at, at + 1);
    }).toThrow(/over \d+ bytes/);
  });
});
