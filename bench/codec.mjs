import { RequestParser } from '../dist/http/codec/request-parser.js';
import { ResponseParser } from '../dist/http/codec/response-parser.js';
import { readFlags } from './lib/flags.mjs';
import { createReport } from './lib/report.mjs';
import { times } from './lib/stats.mjs';

const flags = readFlags("Measures whether the HTTP/1.1 parser's time is linear in its input, on awkward messages.", {
  rounds: [15, 'how often each message is read; the quickest counts'],
});

const REQUEST = [RequestParser, 'POST / HTTP/1.1\r\n'];
const RESPONSE = [ResponseParser, 'HTTP/1.1 200 OK\r\n'];
const head = (fields) => `${fields}Content-Length: 0\r\n\r\n`;
const chunks = (count) => `Transfer-Encoding: chunked\r\n\r\n${'1\r\nx\r\n'.repeat(count)}0\r\n\r\n`;
const READ = 65_536;

// Each has its parser, the length of a read, its full count, and what follows the first line.
const CASES = [
  ['10,000 tiny fields', REQUEST, READ, 10_000, (count) => head('a:b\r\n'.repeat(count))],
  ['the same, a byte at a time', REQUEST, 1, 10_000, (count) => head('a:b\r\n'.repeat(count))],
  ['one long field, a byte at a time', REQUEST, 1, 60_000, (count) => head(`a:${'b'.repeat(count)}\r\n`)],
  ['a long run of blanks', REQUEST, READ, 60_000, (count) => head(`Connection: a,${' '.repeat(count)}b\r\n`)],
  ['10,000 folded lines', RESPONSE, READ, 10_000, (count) => head(`a:b\r\n${' c\r\n'.repeat(count)}`)],
  ['3,000 equal lengths', RESPONSE, READ, 3000, (count) => head('Content-Length: 0\r\n'.repeat(count))],
  ['a million tiny chunks', REQUEST, READ, 1e6, chunks],
  ['the same, a byte at a time', RESPONSE, 1, 1e6, chunks],
];

function nanosecondsPerByte([Parser, firstLine], readLength, rest) {
  const once = () => {
    const bytes = Buffer.from(firstLine + rest, 'latin1');
    const parser = new Parser({ method: 'GET', onHead() {}, onBody() {} }, 65_536);
    const start = performance.now();
    for (let at = 0; at < bytes.length; ) at = parser.read(bytes, at, Math.min(at + readLength, bytes.length));
    if (!parser.complete) throw new Error('a message was not read to its end');
    return ((performance.now() - start) * 1e6) / bytes.length;
  };
  return Math.min(...times(flags.rounds, once));
}

const rows = CASES.map(([label, side, readLength, count, make]) => {
  const [full, tenth] = [count, count / 10].map((each) => nanosecondsPerByte(side, readLength, make(each)));
  return { label, full, tenth, rise: full / tenth };
});
const report = createReport(flags);
report.table(
  'codec',
  'Parsing',
  { label: 'message', full: 'ns a byte', tenth: 'at a tenth of the size', rise: '×' },
  rows,
);
report.target(
  'the largest rise in time a byte, for ten times the input',
  Math.max(...rows.map(({ rise }) => rise)),
  'under',
  2,
  '×',
);
