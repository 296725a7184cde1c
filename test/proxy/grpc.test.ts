import { connect, createServer } from 'node:net';
import { pipeline } from 'node:stream';
import { status } from '@grpc/grpc-js';
import { describe, expect, test } from 'vitest';
import { TOPOLOGIES } from '../http/topologies.ts';
import { freeAddress, startService, until } from '../support/nodes.ts';
import { metadataOf, roomsAt, startRooms } from './grpc.ts';
import { nextRetry, planeOf, QUICK_RETRIES } from './node-internals.ts';

describe.each(TOPOLOGIES)('through %s', (_, start) => {
  async function setUp(config) {
    const service = await startRooms();
    const proxy = await start(service.address, config);
    const arrived = (index = 0) => until(() => service.calls[index] ?? Promise.reject(new Error('no call yet')));
    return { ...service, ...proxy, arrived, call: roomsAt(proxy.address) };
  }

  test('a unary call carries metadata, a large message and trailers', async () => {
    const { call, arrived } = await setUp();
    const binary = Buffer.from([0, 255, 1]);
    const held = call('unary', { message: 'hold', metadata: { 'trace-bin': binary } });
    const served = await arrived();
    expect(served.metadata.getMap()).toMatchObject({ 'x-key': 'k', 'trace-bin': binary });
    served.sendMetadata(metadataOf({ early: 'yes' }));
    served.answer(null, 'done', metadataOf({ 'late-bin': binary }));
    const { code, received, metadata } = await held.done;
    expect([code, received, metadata.get('late-bin')]).toEqual([status.OK, ['done'], [binary]]);
    expect(held.head).toMatchObject({ early: 'yes', 'x-ringhop-owner': 'owner' });
    const message = 'x'.repeat(3_000_000);
    expect((await call('unary', { message }).done).received[0] === message).toBe(true);
  });

  test("a service's error keeps its status and its words", async () => {
    const { call, arrived } = await setUp();
    const held = call('unary', { message: 'hold' });
    (await arrived()).answer({ code: status.NOT_FOUND, details: 'no José here: 100%' });
    expect(await held.done).toMatchObject({ code: status.NOT_FOUND, details: 'no José here: 100%' });
  });

  test('all three kinds of stream pass each message at once', async () => {
    const { call, arrived } = await setUp();
    const upload = call('upload');
    upload.write('one');
    const { seen } = await arrived(0);
    await until(() => expect(seen).toEqual(['one']));
    expect(await upload.end('two').done).toMatchObject({ code: status.OK, received: ['one two'] });

    const watch = call('watch', { message: 'one' });
    await until(() => expect(watch.received).toEqual(['one']));
    (await arrived(1)).end(metadataOf({ count: '1' }));
    expect((await watch.done).metadata.get('count')).toEqual(['1']);

    const chat = call('chat');
    chat.write('one');
    await until(() => expect(chat.received).toEqual(['one']));
    expect((await chat.end('two').done).code).toBe(status.OK);
    await until(() => expect(chat.received).toEqual(['one', 'two']));
  });

  test('quiet streams outlive the timeouts that end a unary call', async () => {
    const { call, front, back, arrived } = await setUp();
    await call('unary').done;
    for (const node of [front, back])
      node.reconfigure({ forward: { timeout: '500ms' }, limits: { bodyTimeout: '50ms' } });
    const [upload, chat] = [call('upload'), call('chat')];
    await arrived(2);
    expect((await call('unary', { message: 'hold' }).done).code).toBe(status.DEADLINE_EXCEEDED);
    for (const stream of [upload, chat]) stream.end('late');
    expect([(await upload.done).code, (await chat.done).code]).toEqual([status.OK, status.OK]);
  });

  test.each(['unary', 'upload', 'watch', 'chat'])('cancelling a call of kind %s reaches the service', async (kind) => {
    const { call, arrived, front } = await setUp();
    const open = call(kind, { message: 'hold' });
    const served = await arrived();
    // The service's handlers would answer what looks to grpc-js like the end of the request.
    served.removeAllListeners('end');
    open.cancel();
    await until(() => expect([served.cancelled, planeOf(front).open.count]).toEqual([true, 0]));
  });

  test("the caller's deadline reaches the service", async () => {
    const { call, arrived } = await setUp();
    const deadline = Date.now() + 3_600_000;
    await call('unary', { deadline }).done;
    expect(Math.abs((await arrived()).getDeadline() - deadline)).toBeLessThan(30_000);
  });

  test('a call is retried, message and all, until the service is there', async () => {
    const later = await freeAddress();
    const { address, front } = await start(later, QUICK_RETRIES);
    const retried = nextRetry(front);
    const waiting = roomsAt(address)('unary');
    await retried;
    const { calls } = await startRooms(later);
    expect([(await waiting.done).received, calls.length]).toEqual([['hello'], 1]);
  });

  test("ringhop's own errors are gRPC statuses", async () => {
    const routes = [{ path: '/test.Rooms/Unary', key: 'header:x-key', rateLimit: { rate: 0.001, burst: 1 } }];
    const { address } = await start(await freeAddress(), { routes, forward: { retry: { maxRetries: 0 } } });
    const call = roomsAt(address);
    const outcomes = [];
    for (const [kind, options] of [['unary', { key: '' }], ['chat'], ['unary'], ['unary']]) {
      const { code, details } = await call(kind, options).done;
      outcomes.push(`${status[code]} ${details.split(':')[0]}`);
    }
    expect(outcomes).toEqual([
      'INVALID_ARGUMENT ringhop missing_key',
      'UNIMPLEMENTED ringhop no_route',
      'UNAVAILABLE ringhop unreachable',
      'RESOURCE_EXHAUSTED ringhop rate_limited',
    ]);
  });

  test('a service that dies is UNAVAILABLE, before its head and after', async () => {
    const service = await startRooms();
    const sockets = [];
    // grpc-js resets its calls even when it is forced to stop, so only a cut connection is like a death.
    const wire = createServer((socket) => {
      sockets.push(socket);
      pipeline(socket, connect(Number(service.address.split(':')[1]), '127.0.0.1'), socket, () => {});
    });
    const call = roomsAt((await start(await startService(wire))).address);
    const open = [call('watch'), call('unary', { message: 'hold' })];
    await until(() => expect([service.calls.length, open[0].received.length]).toEqual([2, 1]));
    for (const socket of sockets) socket.destroy();
    for (const { done } of open) {
      expect(await done).toMatchObject({
        code: status.UNAVAILABLE,
        details: expect.stringContaining('failed_after_send'),
      });
    }
  });
});
