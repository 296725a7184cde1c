import { expect, test } from 'vitest';
import { ourRequests, ourResponses } from './readers.ts';

// What `npm run fuzz` has found.

const chunked = (start, coding, trailers = '') =>
  `${start}\r\nTransfer-Encoding: ${coding}\r\n\r\n0\r\n${trailers}\r\n`;

test.each(['chunked\t', 'Chunked \t '])('%j is refused, since node:http reads such a body to the close', (coding) => {
  expect(ourResponses([chunked('HTTP/1.1 200 OK', coding)]).refusal).toContain('tab');
  expect(ourRequests([chunked('POST / HTTP/1.1', coding)]).refusal).toContain('tab');
});

test.each(['Content-Length: 5', 'transfer-encoding: chunked'])("a request's trailer %j is refused", (trailer) => {
  expect(ourRequests([chunked('POST / HTTP/1.1', 'chunked', `${trailer}\r\n`)]).refusal).toContain('trailer');
});

test('a status below 100 is refused, and not taken for an interim one whose chunks would be the next response', () => {
  expect(ourResponses([chunked('HTTP/1.1 000 OK', 'chunked')])).toMatchObject({
    messages: [],
    refusal: expect.stringContaining('first line'),
  });
});
