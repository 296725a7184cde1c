import { createServer } from 'node:http';
import { expect, test } from 'vitest';
import { ETCD, useEtcd } from '../../coordination/gateways.ts';
import { KEYS } from '../../support/cluster.ts';
import { startService, until } from '../../support/nodes.ts';
import { FOUR, MOVING, SET_UPS } from './set-ups.ts';
import { expectRoomsToSurvive, joinRoom, serveRooms } from './socket-io.ts';

const coordination = useEtcd();
const ROUTES = [{ path: '/socket.io/*', key: 'query:room' }];
const ROOMS = KEYS.slice(0, 40);
const NEW_ROOM = MOVING.at(-1);

async function start(setUp, config) {
  const startOne = async (name) => {
    const server = createServer();
    serveRooms(name, server);
    return { name, address: await startService(server) };
  };
  return SET_UPS[setUp](await Promise.all(FOUR.map(startOne)), { routes: ROUTES, ...config }, coordination);
}

test.for([
  ['a gateway', ['websocket']],
  ['a gateway', ['polling']],
  ['coordinated gateways', ['polling', 'websocket']],
  ['sidecars', ['polling']],
])(
  'socket.io behind %s, by %j: 40 rooms go from three members to four with no drop',
  async ([setUp, transports], { skip }) => {
    skip(setUp === 'coordinated gateways' && !ETCD);
    const cluster = await start(setUp, { rings: { default: { linger: true } } });
    await expectRoomsToSurvive(ROOMS, cluster.nextEntry, transports, () => cluster.setList(FOUR));
    const client = await joinRoom(cluster.nextEntry(), NEW_ROOM, transports);
    expect(await client.count()).toEqual({ name: 'd', count: 1 });
  },
);

test('without linger a room that moves is dropped, and with onMove: end a poll does not freeze it first', async () => {
  const config = { routes: [{ ...ROUTES[0], onMove: 'end' }], handoff: { timeout: '1h', streamGrace: 0 } };
  const cluster = await start('a gateway', config);
  const client = await joinRoom(cluster.nextEntry(), MOVING[0], ['polling']);
  await client.count();
  await cluster.setList(FOUR);
  await until(() => expect(client.drops).toHaveLength(1));
  const again = await joinRoom(cluster.nextEntry(), MOVING[0], ['polling']);
  expect(await again.count()).toEqual({ name: 'd', count: 1 });
});
