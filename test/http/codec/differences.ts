// Every deliberate difference between our codec and node:http's parser. One takes a message that the other refuses only
// if an entry explains it: `refusal` fits the other's reason, and `sign` is found in the text.

const request = (line, ...fields) => `${[line, 'Host: a', ...fields].join('\r\n')}\r\n\r\n`;
const response = (...lines) => `${lines.join('\r\n')}\r\n\r\n`;
const CHUNKED = 'Transfer-Encoding: chunked';
const OK = 'HTTP/1.1 200 OK';
const ANY = /^/;

const tabAfterLength = (example) => ({
  what: 'a tab behind a length, which RFC 9110 allows',
  refusal: /Invalid character in Content-Length/,
  sign: /\ncontent-length:[ \t]*\d+ *\t/i,
  // Node 22 and later take it too.
  example: process.versions.node.startsWith('20.') ? example : undefined,
});
const oddExtension = (head) => ({
  what: 'a chunk extension of tokens, quoted strings, = and ; in any order, since extensions are dropped',
  refusal: /chunk extension/,
  sign: /\n[\da-f]+[ \t]*;/i,
  example: `${head}0;a==b\r\n\r\n`,
});

export const REQUESTS = {
  onlyOurs: [
    {
      what: 'any token as a method',
      refusal: /^HPE_INVALID_(METHOD|CONSTANT)/,
      sign: ANY,
      example: request('BAN /x HTTP/1.1'),
    },
    {
      what: 'bytes above 127 in a target',
      refusal: /^HPE_INVALID_URL/,
      sign: / [^ \r\n]*[\x80-\xff]/,
      example: request('GET /caf\xc3\xa9 HTTP/1.1'),
    },
    {
      what: 'a target that is no path, which is looked at after parsing',
      refusal: /^HPE_INVALID_URL/,
      sign: / [^ /][^ ]* +HTTP/,
      example: request('GET a;b HTTP/1.1'),
    },
    {
      what: 'any version, which is refused after parsing',
      refusal: /^HPE_INVALID_VERSION/,
      sign: /HTTP\/(?!1\.[01])/,
      example: request('GET / HTTP/1.9'),
    },
    {
      what: 'an odd list that ends in chunked, which is refused after parsing',
      refusal: /^HPE_INVALID_TRANSFER_ENCODING/,
      sign: /\ntransfer-encoding:(?![ \t]*chunked *\r)/i,
    },
    {
      what: 'a request behind `Connection: close` in a trailer, which is dropped',
      refusal: /^HPE_CLOSED_CONNECTION/,
      sign: /\n0+\b[\s\S]*\nconnection:/i,
    },
    tabAfterLength(request('GET / HTTP/1.1', 'Content-Length: 0\t')),
    oddExtension(request('POST / HTTP/1.1', CHUNKED)),
  ],
  onlyNodes: [
    {
      what: 'a request line without a version, as in HTTP/0.9, or of another protocol',
      refusal: /first line|bare LF|CR stands/,
      sign: /[A-Z] +[^ \r\n]+[\r\n]| (?:RTSP|ICE)\//,
      example: 'GET /\r\n\r\n',
    },
    { what: 'an empty Transfer-Encoding', refusal: /Transfer-Encoding/, sign: /\ntransfer-encoding:[ \t]*\r/i },
    {
      what: 'chunked twice, or with a tab behind it',
      refusal: /chunked once|tab behind/,
      sign: /chunked *[\t,]|chunked[\s\S]*chunked/i,
    },
    { what: 'a trailer that speaks of framing', refusal: /trailer speaks/, sign: ANY },
  ],
};

export const RESPONSES = {
  onlyOurs: [
    {
      what: 'lines that end in a bare LF',
      refusal: ANY,
      sign: /(?:^|[^\r])\n/,
      example: 'HTTP/1.1 200 OK\nContent-Length: 0\n\n',
    },
    {
      what: 'a folded field',
      refusal: /^HPE_INVALID_HEADER_TOKEN|Content-Length|Transfer-Encoding/,
      sign: /\n[ \t]/,
      example: response(OK, 'A: b', ' c'),
    },
    {
      what: 'one length, stated more than once',
      refusal: /Content-Length/,
      sign: /\ncontent-length:[^\r]*,|\ncontent-length:[\s\S]*\ncontent-length:/i,
      example: response(OK, 'Content-Length: 0', 'Content-Length: 0'),
    },
    {
      what: "blanks after a chunk's size",
      refusal: /chunk size/,
      sign: /\n[\da-f]+[ \t]/i,
      example: `${response(OK, CHUNKED)}0 \r\n\r\n`,
    },
    {
      what: 'a trailer that speaks of framing, which is dropped',
      refusal: /Content-Length|Transfer-Encoding/,
      sign: /\n0+\b[\s\S]*\n(?:content-length|transfer-encoding):/i,
      example: `${response(OK, CHUNKED)}0\r\nContent-Length: 5\r\n\r\n`,
    },
    {
      what: 'a final response after an interim one that said it would close',
      refusal: /^HPE_CLOSED_CONNECTION/,
      sign: /^\s*HTTP\/\S+ +1\d\d/,
    },
    {
      what: 'any version, and several blanks behind it',
      refusal: /^HPE_INVALID_(VERSION|STATUS)/,
      sign: /HTTP\/(?!1\.[01] \d)/,
      example: response('HTTP/1.1  200 OK'),
    },
    tabAfterLength(response(OK, 'Content-Length: 0\t')),
    oddExtension(response(OK, CHUNKED)),
  ],
  onlyNodes: [
    {
      what: 'a transfer coding other than just chunked',
      refusal: /not just chunked|tab behind|both Content-Length/,
      sign: /\ntransfer-encoding:(?![ \t]*chunked *\r)|chunked[\s\S]*chunked/i,
      example: response(OK, 'Transfer-Encoding: gzip'),
    },
    {
      what: 'a control character in a status line',
      refusal: /control character|CR stands/,
      sign: /HTTP\/\d\.\d \d{3}[^\n]*(?:[^\t\r\n -~\x80-\xff]|\r[^\n])/,
      example: response('HTTP/1.1 200 O\0K'),
    },
    {
      what: 'a status below 100',
      refusal: /first line/,
      sign: /HTTP\/\d\.\d 0\d\d/,
      example: response('HTTP/1.1 099 X'),
    },
    {
      what: 'a length of more than 53 bits',
      refusal: /out of range/,
      sign: /\d{16}/,
      example: response('HTTP/1.1 304 Same', `Content-Length: ${2 ** 53}`),
    },
  ],
};
