import { once } from 'node:events';
import { createServer, get } from 'node:http';
import { connect, createServer as createHttp2Server } from 'node:http2';
import { describe, expect, onTestFinished, test } from 'vitest';
import { FOUR, MOVING, ownerOfThree, SET_UPS } from '../ownership/linger/set-ups.ts';
import { startMembers } from '../support/cluster.ts';
import { send, startService, until } from '../support/nodes.ts';
import { echoOf, openSocket, startEchoSockets } from './websocket.ts';

const [KEY] = MOVING;
const OLD_OWNER = ownerOfThree(KEY);
/** A move that waited for the timeout would outlast the test. */
const configWith = (route) => ({
  routes: [{ key: 'header:x-key', ...route }],
  handoff: { timeout: '1h', streamGrace: 0 },
});

/** Only the fourth member answers by itself. `open` has what the others are sitting on, each with its body. */
async function startPolls(setUp, route) {
  const open = [];
  const services = await startMembers(FOUR, (name) => async (request, response) => {
    const body = `${Buffer.concat(await request.toArray())}`;
    if (name === 'd') response.end(`d ${body} after ${open.filter(({ closed }) => !closed).length}`);
    else open.push(response);
  });
  const cluster = await SET_UPS[setUp](services, configWith(route));
  const entry = cluster.entries.find(({ control }) => control.name !== OLD_OWNER).address;
  return { ...cluster, entry, open, arrived: () => until(() => expect(open).toHaveLength(1)) };
}

describe.each(['a gateway', 'sidecars'])('onMove: end, with %s', (setUp) => {
  test.each([
    ['a GET', {}, undefined],
    ['a POST that its route calls idempotent', { idempotent: true }, 'cursor'],
  ])('%s with no answer yet goes to the new owner, once the old one has lost it', async (_, route, body) => {
    const { entry, arrived, setList } = await startPolls(setUp, { onMove: 'end', ...route });
    const poll = send(entry, { key: KEY, body });
    await arrived();
    await setList(FOUR);
    expect(await poll).toMatchObject({ status: 200, text: `d ${body ?? ''} after 0` });
  });

  test('any other POST is never sent twice: it may finish, and is then cut', async () => {
    const { entry, open, setList } = await startPolls(setUp, { onMove: 'end' });
    const posts = [1, 2].map(() => send(entry, { key: KEY, body: 'once' }));
    await until(() => expect(open).toHaveLength(2));
    const moved = setList(FOUR);
    open[0].end('done');
    await moved;
    const answers = (await Promise.all(posts)).sort((a, b) => a.status - b.status);
    expect(answers[0]).toMatchObject({ status: 200, text: 'done' });
    expect(answers[1].json()).toMatchObject({ code: 'failed_after_send', mayHaveRun: true });
  });
});

test('onMove: end ends a response that has no length, and leaves one with a length whole', async () => {
  const { entry, open, setList } = await startPolls('a gateway', { onMove: 'end' });
  const begin = async (headers) => {
    const answered = once(get(`http://${entry}/`, { headers: { 'x-key': KEY }, agent: false }), 'response');
    await until(() => expect(open).toHaveLength(1));
    const response = open.pop().writeHead(200, headers);
    response.write('wh');
    const [stream] = await answered;
    return { response, text: stream.toArray().then((chunks) => chunks.join('')) };
  };
  const [endless, sized] = [await begin({}), await begin({ 'content-length': 5 })];
  await setList(FOUR);
  expect(await endless.text).toBe('wh');
  sized.response.end('ole');
  expect(await sized.text).toBe('whole');
});

test('onMove: end gives a gRPC stream that has sent nothing the status that makes its client try again', async () => {
  const streams = [];
  const startOne = async (name) => {
    const server = createHttp2Server().on('stream', (stream) => streams.push(stream.on('error', () => {})));
    return { name, address: await startService(server) };
  };
  const cluster = await SET_UPS['a gateway'](await Promise.all(FOUR.map(startOne)), configWith({ onMove: 'end' }));
  const session = connect(`http://${cluster.nextEntry()}`).on('error', () => {});
  onTestFinished(() => session.destroy());
  const call = session.request({
    ':method': 'POST',
    ':path': '/a.B/Watch',
    'content-type': 'application/grpc',
    'x-key': KEY,
  });
  const answered = once(call.end(Buffer.alloc(5)), 'response');
  await until(() => expect(streams).toHaveLength(1));
  await cluster.setList(FOUR);
  expect((await answered)[0]['grpc-status']).toBe('14');
});

test('onMove: wait lets a WebSocket and an event stream run on, and holds their key until they end', async () => {
  const events = [];
  const startOne = async (name) => {
    const server = createServer(({ url }, response) => {
      if (url !== '/events') return response.end(name);
      events.push(response.writeHead(200, { 'content-type': 'text/event-stream' }));
      response.write('data: 1\n\n');
    });
    return { name, address: (await startEchoSockets({ server })).address };
  };
  const config = configWith({ onMove: 'wait' });
  config.routes.unshift({ path: '/guess', key: 'header:x-key' });
  const cluster = await SET_UPS['a gateway'](await Promise.all(FOUR.map(startOne)), config);
  const entry = cluster.nextEntry();
  const socket = await openSocket(entry, KEY);
  const guessed = await openSocket(`${entry}/guess?`, KEY);
  const [stream] = await once(get(`http://${entry}/events`, { headers: { 'x-key': KEY }, agent: false }), 'response');
  await cluster.setList(FOUR);
  expect(await guessed.closed).toMatch(/^1012/);

  const held = send(entry, { key: KEY });
  expect(await echoOf(socket, 'still here')).toBe('still here');
  events[0].end('data: 2\n\n');
  expect(`${Buffer.concat(await stream.toArray())}`).toBe('data: 1\n\ndata: 2\n\n');
  socket.close();
  expect((await held).text).toBe('d');
});
