import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { remoteOf } from '../../../src/http/downstream/client-socket.ts';
import { scratchFolder } from '../../support/programs.ts';
import { listen, until } from '../upstream/harness.ts';

test('a client that has reset its connection is not taken for one on this machine', async () => {
  const { port, sockets } = await listen(createServer({ pauseOnConnect: true }));
  const client = connect(port, '127.0.0.1');
  await once(client, 'connect');
  const socket = await until(() => sockets[0]);
  await once(client.resetAndDestroy(), 'close');
  expect(remoteOf(socket).ip).toBe('0.0.0.0');
  expect(remoteOf(socket.destroy()).ip).toBe('0.0.0.0');
});

test('a client on a Unix socket is on this machine', async () => {
  const path = join(scratchFolder(), 'a.sock');
  const { sockets } = await listen(createServer(), { path });
  connect(path).on('error', () => {});
  expect(remoteOf(await until(() => sockets[0])).ip).toBe('127.0.0.1');
});
