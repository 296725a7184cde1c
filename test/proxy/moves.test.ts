import { once } from 'node:events';
import { createServer, get, request } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { status } from '@grpc/grpc-js';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Relay } from '../../src/proxy/relay.ts';
import { KEYS, ownerAmong, settled } from '../support/cluster.ts';
import { freeAddress, SECRET, startNode, startService, until } from '../support/nodes.ts';
import { connectRaw, DATA, END_HEADERS, END_STREAM, headers, PREFACE } from './frames.ts';
import { roomsAt, startRooms } from './grpc.ts';
import { ask, connectHttp2, open, startHttp2Service } from './h2.ts';
import { planeOf } from './node-internals.ts';
import { echoOf, openSocket, startEchoSockets } from './websocket.ts';

const after = ownerAmong(['a', 'b']);
const MOVING = KEYS.filter((key) => after(key) === 'b').slice(0, 3);
const STAYING = KEYS.filter((key) => after(key) === 'a').slice(0, 3);
const handoff = { streamGrace: '50ms', timeout: '10m' };

const heldAt = (node) => planeOf(node).ringStates.get('default').gate.waiting;

/** Runs `move`, and resolves once a stream has been told that its key has moved. */
async function untilStreamTold(move) {
  const onMoved = vi.spyOn(Relay.prototype, 'onMoved');
  onTestFinished(() => onMoved.mockRestore());
  move();
  await until(() => expect(onMoved).toHaveBeenCalled());
}

/** Member `a` has every key until `grow`. Clients come in at `entry`, which is never `a`. */
const CLUSTERS = {
  async 'a gateway'([a, b]) {
    const members = [
      { name: 'a', address: a },
      { name: 'b', address: b },
    ];
    const entry = await startNode({ membership: { static: members.slice(0, 1) }, handoff });
    return { entry, nodes: [entry], members };
  },
  async 'two sidecars'(services) {
    const members = [
      { name: 'a', address: await freeAddress() },
      { name: 'b', address: await freeAddress() },
    ];
    const shared = { secret: SECRET, membership: { static: members.slice(0, 1) }, handoff };
    const nodes = await Promise.all(
      members.map(({ name, address }, i) =>
        startNode({ ...shared, listen: address, node: { name, service: services[i] } }),
      ),
    );
    await settled(nodes[0]);
    return { entry: nodes[1], nodes, members };
  },
};

async function startEvents() {
  const responses = new Map();
  const address = await startService((request, response) => {
    responses.set(request.headers['x-key'], response);
    response.writeHead(200, { 'content-type': 'text/event-stream' }).write('data: hello\n\n');
  });
  return { address, responses };
}

/** For each kind of stream: its service, how it ends when its key moves, and a client of it. */
const KINDS = {
  WebSockets: {
    start: startEchoSockets,
    ending: '1012',
    async open(address, key) {
      const socket = await openSocket(address, key);
      return { owner: socket.owner, ended: socket.closed, roundTrip: () => echoOf(socket, 'ping') };
    },
  },
  'event streams': {
    start: startEvents,
    ending: 'end',
    async open(address, key, service) {
      const request = get(`http://${address}`, { agent: false, headers: { 'x-key': key } });
      onTestFinished(() => request.destroy());
      const [response] = await once(request, 'response');
      await once(response, 'data');
      const ended = once(response, 'end').then(() => 'end', String);
      const roundTrip = () => service.responses.get(key).write('data: ping\n\n') && once(response, 'data');
      return { owner: response.headers['x-ringhop-owner'], ended, roundTrip };
    },
  },
  'event streams over HTTP/2': {
    start: startEvents,
    ending: 0,
    async open(address, key, service) {
      const stream = open(connectHttp2(address), { 'x-key': key });
      await once(stream, 'data');
      const roundTrip = () => service.responses.get(key).write('data: ping\n\n') && once(stream, 'data');
      return {
        owner: stream.reply.headers['x-ringhop-owner'],
        ended: stream.done.then(({ reset }) => reset),
        roundTrip,
      };
    },
  },
  'gRPC streams': {
    start: startRooms,
    ending: `${status.UNAVAILABLE} the key has moved: call again`,
    async open(address, key) {
      const chat = roomsAt(address)('chat', { key });
      const roundTrip = () => chat.write('ping') && once(chat, 'data');
      await roundTrip();
      const ended = chat.done.then(({ code, details }) => `${code} ${details}`);
      return { owner: chat.head['x-ringhop-owner'], ended, roundTrip };
    },
  },
};

describe.each(Object.entries(CLUSTERS))('through %s', (_, startCluster) => {
  async function setUp(start) {
    const services = [await start(), await start()];
    const { entry, nodes, members } = await startCluster(services.map(({ address }) => address));
    const reload = (changes) => {
      for (const node of nodes) node.reconfigure(changes);
    };
    const grow = () => reload({ membership: { static: members } });
    return { services, entry, address: entry.address, nodes, members, reload, grow };
  }

  test.each(Object.entries(KINDS))(
    "only the moved keys' %s end, and they reconnect to the new owner",
    async (_, kind) => {
      const { services, address, reload, grow } = await setUp(kind.start);
      const openAll = (keys) => Promise.all(keys.map((key) => kind.open(address, key, services[0])));
      const [moving, staying] = [await openAll(MOVING), await openAll(STAYING)];
      reload({
        routes: [{ key: ['header:x-key', 'ip'] }],
        upstream: { idleTimeout: '3s' },
        limits: { headerBytes: '32KiB' },
      });
      reload({ secret: [`${SECRET}, renewed`, SECRET], rings: { other: {} }, forward: { timeout: '20s' } });
      for (const stream of [...moving, ...staying]) await stream.roundTrip();
      grow();
      expect(await Promise.all(moving.map(({ ended }) => ended))).toEqual(MOVING.map(() => kind.ending));
      expect((await openAll(MOVING)).map(({ owner }) => owner)).toEqual(['b', 'b', 'b']);
      for (const { ended, roundTrip } of staying)
        expect(await Promise.race([ended, roundTrip().then(() => 'open')])).toBe('open');
    },
  );

  test.each(Object.entries(KINDS))('a drain ends %s in the same way, and then the node', async (_, kind) => {
    const { services, address, entry } = await setUp(kind.start);
    entry.reconfigure({ drain: { timeout: '10m' } });
    const { ended } = await kind.open(address, 'k', services[0]);
    entry.drain();
    expect(await ended).toBe(kind.ending);
    await entry.drained;
  });

  test('a drain does not wait for an HTTP/2 client that ignores its GOAWAY', async () => {
    const { address, entry } = await setUp(startEvents);
    entry.reconfigure({ drain: { timeout: '10m' } });
    const { frames } = connectRaw(address, PREFACE, headers(1, { ':method': 'GET' }, END_HEADERS | END_STREAM));
    await until(() => expect(frames.map(({ type }) => type)).toContain(DATA));
    entry.drain();
    await entry.drained;
    expect(frames).toContainEqual(expect.objectContaining({ type: DATA, flags: END_STREAM }));
  });

  describe.each(['1.1', '2'])("a POST's event stream over HTTP/%s", (version) => {
    /** Resolves once it has begun. `ended` has its text, and whether it looked whole. */
    async function post(address) {
      if (version === '2') {
        const stream = open(connectHttp2(address), { ':method': 'POST', 'x-key': MOVING[0] }).end('ask');
        await once(stream, 'data');
        return { ended: stream.done.then(({ text, reset }) => ({ text, whole: reset === 0 })) };
      }
      const options = { agent: false, method: 'POST', headers: { 'x-key': MOVING[0] } };
      const [response] = await once(request(`http://${address}`, options).end('ask'), 'response');
      let text = '';
      response.on('error', () => {}).on('data', (chunk) => (text += chunk));
      await once(response, 'data');
      return {
        ended: new Promise((resolve) => response.on('close', () => resolve({ text, whole: response.complete }))),
      };
    }

    test('is waited for, and its key with it', async () => {
      const { services, entry, address, grow } = await setUp(startEvents);
      // The streams of one key are ended together, so this one's end marks when the POST's would come.
      const resumable = await KINDS['event streams'].open(address, MOVING[0], services[0]);
      const { ended } = await post(address);
      grow();
      const next = KINDS['event streams'].open(address, MOVING[0], services[1]);
      await resumable.ended;
      await until(() => expect(heldAt(entry)).toBe(1));
      // A request that was sent later overtakes it.
      await KINDS['event streams'].open(address, STAYING[0], services[0]);
      expect(services[1].responses.size).toBe(0);
      services[0].responses.get(MOVING[0]).end('data: last\n\n');
      expect(await ended).toEqual({ text: 'data: hello\n\ndata: last\n\n', whole: true });
      expect((await next).owner).toBe('b');
    });

    test.each([
      ['handoff', ({ reload, grow }) => [reload({ handoff: { timeout: '100ms' } }), grow()]],
      ['drain', ({ entry }) => [entry.reconfigure({ drain: { timeout: '200ms' } }), entry.drain()]],
    ])('never looks whole when a %s cuts it', async (_, cut) => {
      const cluster = await setUp(startEvents);
      const { ended } = await post(cluster.address);
      cut(cluster);
      expect(await ended).toEqual({ text: 'data: hello\n\n', whole: false });
    });
  });

  test('the 1012 waits for the end of a frame, and the service hears it before the new owner starts', async () => {
    const { services, entry, address, grow } = await setUp(startEchoSockets);
    const socket = await openSocket(address, MOVING[0]);
    const [served] = services[0].sockets;
    served._socket.write(Buffer.from('\x81\x09half', 'latin1'));
    await once(socket._socket, 'data');
    await untilStreamTold(grow);
    const next = openSocket(address, MOVING[0]);
    await until(() => expect(heldAt(entry)).toBe(1));
    expect(services[1].sockets).toEqual([]);
    const message = once(socket, 'message');
    served._socket.write(Buffer.from(' more\x81\x09cut', 'latin1'));
    expect([`${(await message)[0]}`, await socket.closed, await served.closed]).toEqual(['half more', '1012', '1012']);
    expect((await next).owner).toBe('b');
  });

  test('UNAVAILABLE waits for the end of a message', async () => {
    const responses = [];
    const start = async () => ({
      address: await startHttp2Service(
        (_request, response) => responses.push(response) && response.write('\0\0\0\0\x09half'),
      ),
    });
    const { address, grow } = await setUp(start);
    const done = ask(connectHttp2(address), { 'x-key': MOVING[0], 'content-type': 'application/grpc' }, '\0\0\0\0\0');
    await until(() => expect(responses).toHaveLength(1));
    await untilStreamTold(grow);
    responses[0].write(' more\0\0\0\0\x09cut');
    expect(await done).toMatchObject({ text: '\0\0\0\0\x09half more', trailers: { 'grpc-status': '14' } });
  });

  test('server and client streams end too, but a slow unary call is waited for', async () => {
    const { services, address, grow } = await setUp(startRooms);
    const call = roomsAt(address);
    const [unary, ...streams] = ['unary', 'watch', 'upload'].map((kind) =>
      call(kind, { key: MOVING[0], message: 'hold' }),
    );
    await until(() => expect(services[0].calls).toHaveLength(3));
    for (const served of services[0].calls) served.removeAllListeners('end');
    grow();
    for (const { done } of streams) expect((await done).code).toBe(status.UNAVAILABLE);
    services[0].calls.find((served) => served.getPath().endsWith('Unary')).answer(null, 'late');
    expect(await unary.done).toMatchObject({ code: status.OK, received: ['late'] });
  });

  test('a unary call that was held for a handoff is not taken for a stream', async () => {
    const { services, address, entry, nodes, members, grow, reload } = await setUp(startRooms);
    reload({ handoff: { ...handoff, streamGrace: 0 } });
    const call = roomsAt(address);
    const hold = () => call('unary', { key: MOVING[0], message: 'hold' });
    hold();
    await until(() => expect(services[0].calls).toHaveLength(1));
    grow();
    const held = hold();
    await until(() => expect(heldAt(entry)).toBe(1));
    // The pause is the input: it is held for longer than it takes for an open request to count as a stream.
    await sleep(600);
    services[0].calls[0].answer(null, 'first');
    await until(() => expect(services[1].calls).toHaveLength(1));
    reload({ membership: { static: members.slice(0, 1) } });
    // Without a grace, a stream would have been ended before a later call is held.
    call('unary', { key: MOVING[0], message: 'later' });
    await until(() => expect(heldAt(nodes[0])).toBe(1));
    services[1].calls[0].answer(null, 'second');
    expect(await held.done).toMatchObject({ code: status.OK, received: ['second'] });
  });

  test('unary calls neither fail nor run twice while their keys move to and fro', async () => {
    const { services, address, members, reload } = await setUp(startRooms);
    const call = roomsAt(address);
    const codes = [];
    for (let round = 0; round < 10; round++) {
      const calls = [...MOVING, ...STAYING].map((key) => call('unary', { key, message: `${round} ${key}` }).done);
      await Promise.race(calls);
      reload({ membership: { static: round % 2 ? members.slice(0, 1) : members.slice(1) } });
      for (const { code } of await Promise.all(calls)) codes.push(code);
    }
    const served = services.flatMap(({ calls }) => calls.map(({ request }) => request));
    expect([new Set(codes), served.length, new Set(served).size]).toEqual([new Set([status.OK]), 60, 60]);
  });

  test('a drain of the last hop lets an open call finish, and ends a stream', async () => {
    const { services, address, nodes } = await setUp(startRooms);
    const call = roomsAt(address);
    const [unary, watch] = [call('unary', { message: 'hold' }), call('watch')];
    await until(() => expect(services[0].calls).toHaveLength(2));
    nodes[0].drain();
    expect((await watch.done).code).toBe(status.UNAVAILABLE);
    services[0].calls.find(({ request }) => request === 'hold').answer(null, 'late');
    expect(await unary.done).toMatchObject({ code: status.OK, received: ['late'] });
    await nodes[0].drained;
  });

  test('another upgraded protocol is closed', async () => {
    const switched = 'HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: lines\r\n\r\n';
    const start = async () => ({
      address: await startService(createServer().on('upgrade', (_request, socket) => socket.write(switched))),
    });
    const { address, grow } = await setUp(start);
    const request = get(`http://${address}`, {
      headers: { 'x-key': MOVING[0], connection: 'upgrade', upgrade: 'lines' },
    });
    const [, socket] = await once(request, 'upgrade');
    grow();
    expect(await socket.toArray()).toEqual([]);
  });
});
