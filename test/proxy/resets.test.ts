import { createServer } from 'node:http2';
import { status } from '@grpc/grpc-js';
import { describe, expect, test } from 'vitest';
import { TOPOLOGIES } from '../http/topologies.ts';
import { startService, until } from '../support/nodes.ts';
import { roomsAt } from './grpc.ts';

const STATUS_OF_CODE = [
  ['NO_ERROR', 0, 'INTERNAL'],
  ['PROTOCOL_ERROR', 1, 'INTERNAL'],
  ['INTERNAL_ERROR', 2, 'INTERNAL'],
  ['FLOW_CONTROL_ERROR', 3, 'INTERNAL'],
  ['SETTINGS_TIMEOUT', 4, 'INTERNAL'],
  ['FRAME_SIZE_ERROR', 6, 'INTERNAL'],
  ['REFUSED_STREAM', 7, 'UNAVAILABLE'],
  ['CANCEL', 8, 'CANCELLED'],
  ['COMPRESSION_ERROR', 9, 'INTERNAL'],
  ['CONNECT_ERROR', 10, 'INTERNAL'],
  ['ENHANCE_YOUR_CALM', 11, 'RESOURCE_EXHAUSTED'],
  ['INADEQUATE_SECURITY', 12, 'PERMISSION_DENIED'],
  ['an unknown code', 99, 'INTERNAL'],
];
const MESSAGE = '\0\0\0\0\x02hi';

describe.each(TOPOLOGIES)('through %s', (_, start) => {
  /** The service's streams are left to the test. */
  async function setUp(options) {
    const streams = [];
    const server = createServer().on('stream', (stream) => streams.push(stream.on('error', () => {}).resume()));
    const { address } = await start(await startService(server), { forward: { retry: { maxRetries: 0 } } });
    const call = roomsAt(address, undefined, options);
    /** Makes a call, lets the service send `sent` and then do `end`, and gives the client's status. */
    async function statusAfter(sent, end) {
      const before = streams.length;
      const watch = call('watch');
      const stream = await until(() => streams[before] ?? Promise.reject(new Error('no call yet')));
      if (sent !== undefined) {
        stream.respond({ 'content-type': 'application/grpc' }, { waitForTrailers: true });
        stream.write(sent, 'latin1');
        await until(() => expect(watch.received).toEqual(['hi']));
      }
      end(stream);
      return status[(await watch.done).code];
    }
    return { streams, statusAfter };
  }

  const reset = (code) => (stream) => (code === 0 ? stream.destroy() : stream.close(code));

  test.each([
    ['before its head', undefined],
    ['between two messages', MESSAGE],
    ['inside a message', `${MESSAGE}\0\0\0\0\x09half`],
  ])("a call that is reset %s gets its code's status", async (where, sent) => {
    const { statusAfter } = await setUp();
    for (const [name, code, expected] of STATUS_OF_CODE) {
      // There only the same code could say UNAVAILABLE, and it would also say that the call has not run.
      const right = name === 'REFUSED_STREAM' && where === 'inside a message' ? 'INTERNAL' : expected;
      expect([name, await statusAfter(sent, reset(code))]).toEqual([name, right]);
    }
  });

  test.each([undefined, MESSAGE])('a call whose connection is lost after %j is UNAVAILABLE', async (sent) => {
    const { statusAfter } = await setUp();
    for (const lose of [({ session }) => session.destroy(), ({ session }) => session.destroy(new Error(), 2)]) {
      expect(await statusAfter(sent, lose)).toBe('UNAVAILABLE');
    }
  });

  test('a client that retries on UNAVAILABLE runs a call that met INTERNAL_ERROR once', async () => {
    const backoff = { initialBackoff: '0.01s', maxBackoff: '0.01s', backoffMultiplier: 1 };
    const retryPolicy = { ...backoff, maxAttempts: 3, retryableStatusCodes: ['UNAVAILABLE'] };
    const config = JSON.stringify({ methodConfig: [{ name: [{ service: 'test.Rooms' }], retryPolicy }] });
    const { statusAfter, streams } = await setUp({ 'grpc.enable_retries': 1, 'grpc.service_config': config });
    expect([await statusAfter(undefined, reset(2)), streams.length]).toEqual(['INTERNAL', 1]);
  });
});
