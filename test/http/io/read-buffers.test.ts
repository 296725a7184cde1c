import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { get } from 'node:http';
import { connect } from 'node:http2';
import { describe, expect, onTestFinished, test } from 'vitest';
import { ReadBuffer, takeOverLoan } from '../../../src/http/io/read-buffers.ts';
import { startService } from '../../support/nodes.ts';
import { TOPOLOGIES } from '../topologies.ts';

const SIZES = [6_000_000, 10, 3000, 40_000, 300_000, 5_000_000];
const contentOf = (id) => Buffer.alloc(SIZES[id % SIZES.length], `<${id}>`);
const digest = (bytes) => createHash('md5').update(bytes).digest('hex');

describe.each(TOPOLOGIES)('through %s', (_, start) => {
  test('each client gets its own bytes, while others read slowly, quickly or leave', async () => {
    const service = await startService(({ url }, response) => {
      const id = Number(url.slice(1));
      if (id % 4 < 2) response.end(contentOf(id));
      else response.write(contentOf(id), () => response.end());
    });
    const { address } = await start(service);
    const session = connect(`http://${address}`);
    onTestFinished(() => session.destroy());
    const open = (id) =>
      id % 5 === 4
        ? session.request({ ':path': `/${id}`, 'x-key': 'k' })
        : new Promise((resolve) =>
            get(`http://${address}/${id}`, { headers: { 'x-key': 'k' }, agent: false }, resolve),
          );
    const expectWhole = async (response, id) => {
      expect(digest(Buffer.concat(await response.toArray())), `response ${id}`).toBe(digest(contentOf(id)));
    };

    // These read nothing for now, so their writes stay pending while the buffers go round.
    const slowIds = [0, 5, 6, 11, 24, 29];
    const slow = await Promise.all(slowIds.map(open));
    await Promise.all(slow.map((response) => once(response, 'readable')));
    const quickly = async (_, client) => {
      for (let id = 30 + client; id < 78; id += 8) {
        const response = await open(id);
        if (id % 7 === 0) response.once('data', () => response.destroy());
        else await expectWhole(response, id);
      }
    };
    await Promise.all(Array.from({ length: 8 }, quickly));
    await Promise.all(slow.map((response, i) => expectWhole(response, slowIds[i])));
  });
});

describe('a read buffer', () => {
  function isReusedAfter(onChunk) {
    const buffer = ReadBuffer.take();
    buffer.lend(0, 10, { onChunk });
    buffer.release();
    return ReadBuffer.take() === buffer;
  }

  test.each([
    ['its piece has been written', (chunk) => takeOverLoan(chunk)(), true],
    ['its piece is still being written', (chunk) => takeOverLoan(chunk), false],
    ['the write has failed', (chunk) => takeOverLoan(chunk)(new Error('reset')), false],
    ['its reader knows nothing of loans', () => {}, false],
  ])('when %s', (_, onChunk, reused) => expect(isReusedAfter(onChunk)).toBe(reused));
});
