// Makes HTTP/1 messages from a seeded source of numbers. Text is bytes, one to a character.

export const pick = (random, list) => list[Math.floor(random() * list.length)];
const below = (random, limit) => Math.floor(random() * limit);
const some = (random, most, make) => Array.from({ length: below(random, most + 1) }, make);

const NAMES = ['Accept', 'x-a', 'X-A', 'Cookie', 'content-type', 'Content-Lengthy', 'TE', "!#$%&'*+.^_`|~", 'Trailer'];
const VALUES = [
  '',
  'a',
  'a, b',
  '5',
  'chunked',
  'caf\xe9',
  'a\tb',
  '"q"',
  'GET / HTTP/1.1',
  'x'.repeat(170),
  '\xa0x\x85',
];
const BLANKS = [' ', ' ', ' ', '', '\t', '  '];
const CONTENTS = [
  'a',
  'hello',
  '\r\n',
  '0\r\n\r\n',
  'GET /inner HTTP/1.1\r\nHost: a\r\n\r\n',
  '\0\xff',
  'y'.repeat(5000),
];
const EXTENSIONS = ['', '', '', ';a', ';a=b', ';a="b;\\"c"', ';a=b;c=d'];
const TARGETS = ['/', '/a/b?c=d&e', '//a/%2F/../x', '/%zz', 'http://a.test/x', '/a;b#c'];

const field = (random) =>
  `${pick(random, NAMES)}:${pick(random, BLANKS)}${pick(random, VALUES)}${pick(random, ['', '', ' '])}\r\n`;

function chunks(random) {
  const size = (length) =>
    pick(random, ['', '', '00']) + length.toString(16)[pick(random, ['toLowerCase', 'toUpperCase'])]();
  const chunk = (data) => `${size(data.length)}${pick(random, EXTENSIONS)}\r\n${data}\r\n`;
  const data = some(random, 4, () => chunk(pick(random, CONTENTS)));
  return `${data.join('')}0${pick(random, EXTENSIONS)}\r\n${some(random, 2, () => field(random)).join('')}\r\n`;
}

function rest(random, fixed, framings) {
  const fields = [...fixed, ...some(random, 4, () => field(random))];
  const framing = pick(random, framings);
  const content = some(random, 2, () => pick(random, CONTENTS)).join('');
  const framingField = {
    none: '',
    length: `${pick(random, ['Content-Length', 'content-length'])}: ${content.length}\r\n`,
    chunks: `Transfer-Encoding: ${pick(random, ['chunked', 'Chunked'])}\r\n`,
  }[framing];
  fields.splice(below(random, fields.length + 1), 0, framingField);
  return `${fields.join('')}\r\n${{ none: '', length: content, chunks: chunks(random) }[framing]}`;
}

export function request(random) {
  const line = `${pick(random, ['GET', 'GET', 'POST', 'PUT', 'DELETE', 'OPTIONS'])} ${pick(random, TARGETS)} HTTP/1.1\r\n`;
  return line + rest(random, ['Host: a.test\r\n', 'x-key: k\r\n'], ['none', 'length', 'chunks']);
}

export function response(random) {
  const interim = pick(random, ['', '', '', 'HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n']);
  const status = pick(random, [
    '200 OK',
    '200 OK',
    '404 Not Found',
    '500 ',
    '201 Cr\xe9\xe9',
    '204 No Content',
    '304 Same',
  ]);
  const framings = /^[23]04/.test(status) ? ['none'] : ['none', 'length', 'length', 'chunks', 'chunks'];
  return `${interim}HTTP/1.1 ${status}\r\n${rest(random, [], framings)}`;
}

const BYTES = ['\r', '\n', '\r\n', '\r\n\r\n', '\r\n ', '\0', '\x7f', '\xff', '\v', ...' \t:;,="\\+-019afx/'];
const LINES = [
  ...['0', '1', '5', '5, 5', '05', '+5', '5 5', '', '99999999999999999999'].map((value) => `Content-Length: ${value}`),
  ...['chunked', 'gzip, chunked', 'chunked, gzip', 'chunked,', 'identity', ''].map(
    (value) => `Transfer-Encoding: ${value}`,
  ),
  ...['close', 'keep-alive', 'content-length', 'transfer-encoding'].map((value) => `Connection: ${value}`),
  'Host: b.test',
  ' folded',
];

/** Most of what matters lies at the ends of lines. */
function somewhere(random, text) {
  const ends = [...text.matchAll(/\r\n|:/g)].map(({ index }) => index);
  const near = ends.length > 0 && random() < 0.7;
  return near ? Math.max(pick(random, ends) + below(random, 5) - 2, 0) : below(random, Math.min(text.length, 200) + 1);
}

const splice = (text, at, length, put) => text.slice(0, at) + put + text.slice(at + length);

const MUTATIONS = [
  (random, text, at) => splice(text, at, 0, pick(random, BYTES)),
  (random, text, at) => splice(text, at, 1, pick(random, BYTES)),
  (random, text, at) => splice(text, at, 1, String.fromCharCode(below(random, 256))),
  (random, text, at) => splice(text, at, 1 + below(random, 3), ''),
  (random, text, at) => splice(text, text.indexOf('\n', at) + 1, 0, `${pick(random, LINES)}\r\n`),
  (random, text, at) => splice(text, at, 0, text.substr(somewhere(random, text), below(random, 40))),
  (random, text) => text.replace('HTTP/1.1', pick(random, ['HTTP/1.0', 'HTTP/2.0', 'http/1.1', 'HTTP/1.11'])),
  (random, text) => (random() < 0.3 ? text.replaceAll('\r\n', '\n') : text),
];

export function mutated(random, text) {
  let result = text;
  for (let left = 1 + below(random, 3); left > 0; left--) {
    result = pick(random, MUTATIONS)(random, result, somewhere(random, result));
  }
  return result;
}

export function cut(random, text) {
  if (text.length < 400 && random() < 0.1) return [...text];
  const places = [0, ...some(random, 6, () => somewhere(random, text)), text.length].sort((a, b) => a - b);
  return places.slice(1).map((end, i) => text.slice(places[i], end));
}
