import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { WebSocketServer } from 'ws';
import { createNode } from '../../src/index.ts';
import { FOUR, MOVING, ownerOfThree, THREE } from '../ownership/linger/set-ups.ts';
import { expectRoomsToSurvive, joinRoom, serveRooms } from '../ownership/linger/socket-io.ts';
import { echoOf, openSocket } from '../proxy/websocket.ts';
import { KEYS } from '../support/cluster.ts';
import { freeAddress, send, startService, until } from '../support/nodes.ts';
import { open } from './members.ts';

const HANDSHAKE = [
  'GET / HTTP/1.1',
  'Host: x',
  'Connection: Upgrade',
  'Upgrade: websocket',
  'Sec-WebSocket-Version: 13',
  'Sec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==',
].join('\r\n');
/** A text frame that says "hi", with a mask of zeros. */
const FRAME = '\x81\x82\0\0\0\0hi';

/** It answers each message with its name and the message. `closed` has the close code of each socket. */
function wsApp(node, server, closed) {
  const sockets = new WebSocketServer({ noServer: true });
  server.on('upgrade', async (request, socket, head) => {
    if (!(await node.handleOrForwardUpgrade(request.headers['x-key'], request, socket, head))) return;
    sockets.handleUpgrade(request, socket, head, (ws) => {
      ws.on('message', (data) =>
        ws.send(`${node.whoAmI()} ${data} ${request.headers['x-ringhop-shard'] ?? ''}`.trim()),
      );
      ws.on('close', (code) => closed.push(code)).on('error', () => {});
    });
  });
}

function socketIoApp(node, server) {
  const { engine } = serveRooms(node.whoAmI(), createServer());
  const roomOf = ({ url }) => new URL(url, 'http://x').searchParams.get('room');
  server.on('request', async (request, response) => {
    if (await node.handleOrForward(roomOf(request), request, response)) engine.handleRequest(request, response);
  });
  server.on('upgrade', async (request, socket, head) => {
    if (await node.handleOrForwardUpgrade(roomOf(request), request, socket, head))
      engine.handleUpgrade(request, socket, head);
  });
}

/** Four members, with the first three on the list. */
async function start(app, options = {}) {
  const members = await Promise.all(FOUR.map(async (name) => ({ name, address: await freeAddress() })));
  const listOf = (names) => ({ membership: { static: members.filter(({ name }) => names.includes(name)) } });
  const closed = [];
  const nodes = {};
  for (const { name, address } of members) {
    const server = createServer();
    const own = {
      server,
      node: { name, advertise: address },
      handoff: { streamGrace: 0 },
      drain: { timeout: '200ms' },
    };
    nodes[name] = Object.assign(open({ ...own, ...listOf(THREE), ...options }), { address });
    app(nodes[name], server, closed);
    await startService(server, address);
  }
  const all = Object.values(nodes);
  const setList = async (names) => {
    for (const node of all) node.update(listOf(names));
    await until(() => expect(all.map((node) => node.members().length)).toEqual(all.map(() => names.length)));
  };
  let turn = 0;
  return { nodes, closed, setList, nextEntry: () => all[turn++ % 3].address };
}

async function rawAnswer(address, text, isWhole) {
  const socket = connect(Number(address.split(':')[1]), '127.0.0.1').setEncoding('latin1');
  let answer = '';
  onTestFinished(() => socket.destroy());
  socket.on('data', (chunk) => (answer += chunk)).write(text, 'latin1');
  await until(() => expect(answer).toMatch(isWhole));
  return answer;
}

test('a WebSocket reaches its owner through every member, and is closed with 1012 when its key moves', async () => {
  const { nodes, closed, setList } = await start(wsApp);
  const [key] = MOVING;
  const sockets = await Promise.all(THREE.map((name) => openSocket(nodes[name].address, key)));
  for (const socket of sockets) expect(await echoOf(socket, 'hi')).toBe(`${ownerOfThree(key)} hi`);

  await setList(FOUR);
  for (const socket of sockets) expect(await socket.closed).toMatch(/^1012/);
  const again = await openSocket(nodes.a.address, key);
  // The new owner has waited for them all.
  expect(closed).toEqual([1012, 1012, 1012]);
  expect(await echoOf(again, 'hi')).toBe('d hi');
});

test('a slow reader gets all that was queued and then 1012, though the application writes on', async () => {
  const served = [];
  const app = (node, server) => {
    const sockets = new WebSocketServer({ noServer: true });
    server.on('upgrade', async (request, socket, head) => {
      if (await node.handleOrForwardUpgrade(MOVING[0], request, socket, head))
        sockets.handleUpgrade(request, socket, head, (ws) => served.push({ ws, socket }));
    });
  };
  const { nodes, setList } = await start(app);
  const client = await openSocket(nodes[ownerOfThree(MOVING[0])].address);
  const sizes = [];
  client.on('message', ({ length }) => sizes.push(length)).pause();
  const [{ ws, socket }] = served;
  ws.send(Buffer.alloc(8 * 2 ** 20));
  await setList(FOUR);
  await until(() => expect(socket.writableEnded).toBe(true));
  ws.send('too late');
  client.resume();
  expect([await client.closed, sizes]).toEqual([expect.stringMatching(/^1012/), [8 * 2 ** 20]]);
});

test('with linger it stays, later ones join it, and the key moves when they have closed', async () => {
  const { nodes, setList } = await start(wsApp, { rings: { default: { linger: { idle: '200ms' } } } });
  const [key] = MOVING;
  const events = [];
  const owner = ownerOfThree(key);
  nodes[owner].on('lingering', (event) => events.push(event));
  const first = await openSocket(nodes.a.address, key);
  await setList(FOUR);
  const sockets = [first, ...(await Promise.all(FOUR.map((name) => openSocket(nodes[name].address, key))))];
  for (const socket of sockets) expect(await echoOf(socket, 'hi')).toBe(`${owner} hi`);
  expect([nodes[owner].lookup(key).name, nodes.d.lookup(key).name]).toEqual([owner, owner]);

  for (const socket of sockets) socket.close();
  await until(() => expect(events).toEqual([1, 0].map((keys) => ({ ring: 'default', member: owner, keys }))));
  expect(await echoOf(await openSocket(nodes.b.address, key), 'hi')).toBe('d hi');
});

test.each([[['websocket']], [['polling', 'websocket']]])(
  'socket.io by %j goes through a scale-out with no drop',
  async (transports) => {
    const { nextEntry, setList } = await start(socketIoApp, { rings: { default: { linger: true } } });
    await expectRoomsToSurvive(KEYS.slice(0, 20), nextEntry, transports, () => setList(FOUR));
    expect(await (await joinRoom(nextEntry(), MOVING.at(-1), transports)).count()).toEqual({ name: 'd', count: 1 });
  },
);

test('bytes that came with the request are not lost, and the application is told the shard, not what was claimed', async () => {
  const { nodes } = await start(wsApp, { rings: { default: { shards: 8 } } });
  const expected = new RegExp(`^HTTP/1.1 101[\\s\\S]*${nodes.a.lookup('k').name} hi ${nodes.a.position('k')}$`);
  for (const name of THREE) {
    await rawAnswer(nodes[name].address, `${HANDSHAKE}\r\nx-key: k\r\nx-ringhop-shard: 99\r\n\r\n${FRAME}`, expected);
  }
});

test("a mistake is answered over HTTP, and so is the owner's refusal", async () => {
  const { nodes } = await start(wsApp);
  const key = KEYS.find((each) => ownerOfThree(each) === 'b');
  const answerTo = (text, end) => rawAnswer(nodes.a.address, text, end);
  expect(await answerTo(`${HANDSHAKE}\r\n\r\n`, /\}\n$/)).toMatch(/^HTTP\/1.1 400[\s\S]*"missing_key"/);
  expect(await answerTo(`${HANDSHAKE}\r\nx-key: k\r\nContent-Length: 2\r\n\r\nhi`, /\}\n$/)).toContain(
    'cannot have a body',
  );
  const wrongVersion = `${HANDSHAKE.replace('13', '99')}\r\nx-key: ${key}\r\n\r\n`;
  expect(await answerTo(wrongVersion, /\r\n\r\n.+/)).toMatch(/^HTTP\/1.1 400[\s\S]*x-ringhop-owner: b/);
});

test('a client that leaves while its key is held ends nothing but its own request', async () => {
  const held = [];
  const app = (node, server, closed) => {
    wsApp(node, server, closed);
    server.on('request', async (request, response) => {
      if (await node.handleOrForward(request.headers['x-key'], request, response)) held.push(response);
    });
  };
  const { nodes, setList } = await start(app);
  const [key] = MOVING;
  const slow = send(nodes.a.address, { key, body: 'slow' });
  await until(() => expect(held).toHaveLength(1));
  await setList(FOUR);
  const leaver = connect(Number(nodes.d.address.split(':')[1]), '127.0.0.1');
  await new Promise((resolve) => leaver.write(`${HANDSHAKE}\r\nx-key: ${key}\r\n\r\n`, resolve));
  const waiting = openSocket(nodes.d.address, key);
  await once(leaver.resetAndDestroy(), 'close');
  held[0].end();
  await slow;
  expect(await echoOf(await waiting, 'hi')).toBe('d hi');
});

test('linger is refused beside hooks on a ring without shards', () => {
  const options = { node: { advertise: '127.0.0.1:1' }, membership: { static: ['127.0.0.1:1'] } };
  expect(() => createNode({ ...options, rings: { default: { linger: true } }, hooks: { release() {} } })).toThrow(
    /^rings.default.linger: .* give the ring shards/,
  );
});
