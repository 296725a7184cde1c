import { once } from 'node:events';
import { expect, test } from 'vitest';
import { startNode } from '../support/nodes.ts';
import { roomsAt, startRooms } from './grpc.ts';
import { echoOf, openSocket, startEchoSockets } from './websocket.ts';

async function startPreferred(startMember, policy) {
  const services = [await startMember(), await startMember()];
  const node = await startNode({
    membership: { static: services.map(({ address }) => address) },
    rings: { default: { ownership: 'preferred' } },
    routes: [{ key: 'header:x-key', ...policy }],
  });
  return { services, address: node.address };
}

const POLICIES = [{ hedge: '1ms' }, { replicate: { copies: 2 } }];

test.each(POLICIES)('a WebSocket on a route with %j has one member', async (policy) => {
  const { services, address } = await startPreferred(startEchoSockets, policy);
  expect(await echoOf(await openSocket(address), 'hello')).toBe('hello');
  expect(services.flatMap(({ sockets }) => sockets)).toHaveLength(1);
});

test.each(POLICIES)('a gRPC stream on a route with %j has one member', async (policy) => {
  const { services, address } = await startPreferred(startRooms, policy);
  const chat = roomsAt(address)('chat');
  chat.write('hello');
  expect(await once(chat, 'data')).toEqual(['hello']);
  expect(services.flatMap(({ calls }) => calls)).toHaveLength(1);
});
