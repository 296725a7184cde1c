import { setTimeout as sleep, setImmediate as turn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { forwarderTo, serve, until } from './harness.ts';

const IDLE_TIMEOUT = 300;

test('the idle timeout of a connection whose first request was withdrawn spares a later, slow one', async () => {
  // A service that is slower than the idle timeout.
  const server = await serve('http1', (_, response) => sleep(2 * IDLE_TIMEOUT).then(() => response.end('late')));
  const { send, ask } = forwarderTo(server.address, { idleTimeout: IDLE_TIMEOUT });
  send().handle.cancel();
  await until(() => server.sockets.length);
  // By the end of this turn the client has seen the connection too.
  await turn();
  expect((await ask()).text).toBe('late');
  await until(() => server.open() === 0);
});

test('a connection whose only request was withdrawn is closed when idle', async () => {
  const server = await serve('http1', (_, response) => response.end());
  forwarderTo(server.address, { idleTimeout: IDLE_TIMEOUT }).send().handle.cancel();
  await until(() => server.sockets.length === 1 && server.open() === 0);
  expect(server.sockets[0].bytesRead).toBe(0);
});

test('a connection is closed although its timeout ran out under a request that was never sent', async () => {
  const server = await serve('http1', (_, response) => response.end());
  const { send, ask } = forwarderTo(server.address, { idleTimeout: IDLE_TIMEOUT });
  await ask();
  await turn();
  // A pipelined request leaves in the next turn, and by then the timer is due.
  send({ pipelining: 4 }).handle.cancel();
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, IDLE_TIMEOUT + 20);
  await until(() => server.open() === 0);
  expect(server.sockets).toHaveLength(1);
});
