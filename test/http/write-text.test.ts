import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { expect, test } from 'vitest';
import { writeText } from '../../src/http/write-text.ts';
import { startService } from '../support/nodes.ts';

async function pair() {
  const server = createServer({ pauseOnConnect: true });
  const [host, port] = (await startService(server)).split(':');
  const writer = connect(port, host);
  const [[reader]] = await Promise.all([once(server, 'connection'), once(writer, 'connect')]);
  return { writer, reader };
}

test('what the kernel does not take at once follows, in order and byte for byte', async () => {
  const { writer, reader } = await pair();
  const pieces = Array.from({ length: 256 }, (_, byte) => String.fromCharCode(byte).repeat(100_003));
  for (const piece of pieces) writeText(writer, piece);
  expect(writer.writableLength).toBeGreaterThan(0);
  writer.end();
  expect(Buffer.concat(await reader.toArray()).equals(Buffer.from(pieces.join(''), 'latin1'))).toBe(true);
});

test('a reset is an error of the socket, and no exception', async () => {
  const { writer, reader } = await pair();
  const failed = once(writer, 'error');
  reader.resetAndDestroy();
  for (let i = 0; i < 3; i++) writeText(writer, 'x');
  expect((await failed)[0].code).toMatch(/ECONNRESET|EPIPE/);
});
