import { once } from 'node:events';
import { createServer, get } from 'node:http';
import { gzipSync } from 'node:zlib';
import express from 'express';
import Fastify from 'fastify';
import { describe, expect, onTestFinished, test } from 'vitest';
import { createNode, Forwarder, HttpTransport, hasForwardedHeader, setForwardedHeader } from '../../src/index.ts';
import { echo, KEYS, keyOwnedBy, NO_VIOLATIONS, OwnershipChecker, startMembers } from '../support/cluster.ts';
import { freeAddress, send, startService, until } from '../support/nodes.ts';
import { NAMES, open, pair, plain } from './members.ts';

const keyOfB = keyOwnedBy('b', NAMES);
const COOKIES = ['a=1', 'b=2'];

const seen = (node, request, body) => ({
  name: node.whoAmI(),
  url: request.originalUrl ?? request.url,
  body,
  forwarded: hasForwardedHeader(request),
});

function expressApp(node, parseFirst) {
  const ring = async (request, response, next) => {
    if (await node.handleOrForward(request.get('x-key'), request, response)) next();
  };
  const steps = parseFirst ? [express.json(), ring] : [ring, express.json()];
  return express().use('/api', ...steps, (request, response) =>
    response.append('set-cookie', COOKIES).json(seen(node, request, request.body)),
  );
}

const APPS = {
  'node:http': (node) =>
    plain(() => async (request, response) => {
      const body = JSON.parse(Buffer.concat(await request.toArray()));
      response.setHeader('set-cookie', COOKIES).end(JSON.stringify(seen(node, request, body)));
    })(node),
  Express: (node) => expressApp(node, false),
  'Express, after its body parser': (node) => expressApp(node, true),
  async Fastify(node) {
    const app = Fastify();
    app.addHook('onRequest', async (request, reply) => {
      if (!(await node.handleOrForward(request.headers['x-key'], request.raw, reply.raw))) reply.hijack();
    });
    app.post('/api/x', async (request, reply) =>
      reply.header('set-cookie', COOKIES).send(seen(node, request.raw, request.body)),
    );
    await app.ready();
    return app.routing;
  },
};

describe.each(Object.entries(APPS))('in %s', (_, app) => {
  test('the owner answers, whichever node is asked', async () => {
    const { a, b } = await pair(app);
    const request = {
      key: keyOfB,
      path: '/api/x?y=1',
      body: '{"n":1}',
      headers: { 'content-type': 'application/json' },
    };
    for (const { address } of [a, b]) {
      const response = await send(address, request);
      expect(response.json()).toEqual({ name: 'b', url: '/api/x?y=1', body: { n: 1 }, forwarded: false });
      expect([response.owner, response.headers['set-cookie']]).toEqual(['b', COOKIES]);
    }
    expect((await send(a.address, { ...request, key: undefined })).json().code).toBe('missing_key');
    expect((await send(a.address, { ...request, headers: setForwardedHeader({ ...request.headers }) })).status).toBe(
      421,
    );
  });
});

test('lookup, whoAmI, forward and events', async () => {
  const { a, b } = await pair(plain(echo), { optionsOf: () => ({ rings: { default: { shards: 8 } } }) });
  const key = KEYS.find((each) => a.lookup(each).name === 'b');
  const events = [];
  for (const name of ['requestForwarded', 'inflightChanged', 'success']) a.on(name, () => events.push(name));
  const reply = await a.forward(key, { path: '/p', headers: { 'x-key': key }, body: 'hi' });
  expect(JSON.parse(reply.body)).toMatchObject({
    name: 'b',
    body: 'hi',
    headers: { 'x-ringhop-shard': `${a.position(key)}` },
  });
  expect(events).toEqual(['requestForwarded', 'inflightChanged', 'inflightChanged', 'success']);
  expect([a.whoAmI(), b.lookup(key).address, a.lookupN(key, 5).map(({ name }) => name)]).toEqual([
    'a',
    b.address,
    ['b', 'a'],
  ]);
  expect((await b.forward(key, { headers: { 'x-key': key } })).member.name).toBe('b');
  expect(() => a.lookup(key, 'nope')).toThrow(/no ring "nope"/);
  await a.close();
  await expect(a.forward(key)).rejects.toMatchObject({ code: 'draining', mayHaveRun: false });
});

test('a mistake in the options is named', async () => {
  expect(() => createNode({ membrship: {} })).toThrow(/membrship.*membership/);
  const node = open({ membership: { static: await startMembers(['a']) } });
  expect(() => node.update({ membership: { static: ['nonsense'] } })).toThrow(/no port/);
  expect(node.lookup('k').name).toBe('a');
});

test.each([
  [undefined, 'The options are an object'],
  ['proxy.yaml', 'The options are an object'],
  [{ log: 'debug' }, /^log: must be/],
  [{ tls: { cert: 'a.pem', key: 'b.pem' } }, 'tls: is for ringhop serve'],
  [{ server: express() }, 'app.listen()'],
  [{ server: Fastify() }, 'app.server'],
  [{ hooks: { aquire() {} } }, 'did you mean "acquire"?'],
  [{ hooks: { release: '/release' } }, 'hooks.release: must be a function'],
])('options that would be ignored are refused: %#', (options, message) => {
  const whole = typeof options === 'object' ? { membership: { static: ['127.0.0.1:1'] }, ...options } : options;
  expect(() => createNode(whole)).toThrow(message);
});

test('a parsed body reaches the owner as it was read, and a key of the wrong type is a 400', async () => {
  const { a } = await pair((node) =>
    express().use(express.json(), express.text(), async (request, response) => {
      const { body } = request;
      if (await node.handleOrForward(body.id ?? keyOfB, request, response, { body })) response.json(body);
    }),
  );
  const post = async (type, body, more) =>
    (await send(a.address, { body, headers: { 'content-type': type, ...more } })).json();
  expect(await post('text/plain; charset=latin1', Buffer.from('é', 'latin1'))).toBe('é');
  expect(await post('application/json; charset=utf-16le', Buffer.from('["é"]', 'utf16le'))).toEqual(['é']);
  expect(await post('application/json', gzipSync('[1]'), { 'content-encoding': 'gzip' })).toEqual([1]);
  for (const id of [7, {}, [null]]) {
    expect(await post('application/json', JSON.stringify({ id }))).toMatchObject({ status: 400, code: 'bad_key' });
  }
});

test('members join and leave by gossip under load, each closing its server once its node has closed', async () => {
  const checker = new OwnershipChecker();
  const seed = await freeAddress();
  async function member(name, listen) {
    const [server, advertise] = [createServer(), await freeAddress()];
    const membership = { gossip: { listen, join: [seed] } };
    const node = open({ server, node: { name, advertise }, membership, drain: { timeout: '5s' } });
    await startService(server.on('request', plain(checker.handlerFor)(node)), advertise);
    await node.ready();
    return { node, server, advertise };
  }
  const a = await member('a', seed);
  const timeouts = [];
  a.node.on('handoffTimeout', (event) => timeouts.push(event));
  await checker.underLoad(
    () => [a.advertise],
    async () => {
      for (const name of ['b', 'c']) {
        const { node, server } = await member(name, await freeAddress());
        await checker.moreAnswers();
        await node.close();
        await once(server.close(), 'close');
      }
    },
  );
  expect([checker.violations(), timeouts]).toEqual([NO_VIOLATIONS, []]);
}, 60_000);

test('a member of a static list restarts under load', async () => {
  const checker = new OwnershipChecker();
  const members = await Promise.all(NAMES.map(async (name) => ({ name, address: await freeAddress() })));
  async function start({ name, address }) {
    const server = createServer();
    const forward = { retry: { maxRetries: 50, schedule: ['100ms'] } };
    const node = open({ server, node: { name }, membership: { static: members }, forward });
    await startService(server.on('request', plain(checker.handlerFor)(node)), address);
    return () => node.close().then(() => once(server.close(), 'close'));
  }
  const [, stop] = await Promise.all(members.map(start));
  await checker.underLoad(
    () => [members[0].address],
    () => stop().then(() => start(members[1])),
  );
  expect(checker.violations()).toEqual(NO_VIOLATIONS);
}, 60_000);

test('a closed node answers 503, whoever owns the key', async () => {
  const { b } = await pair(plain(echo));
  await b.close();
  for (const name of NAMES) {
    const response = await send(b.address, { key: keyOwnedBy(name, NAMES) });
    expect(response.json()).toMatchObject({ status: 503, code: 'draining', mayHaveRun: false });
  }
});

test('a closed node keeps no connection alive, and its application never sees a peer message', async () => {
  const { b } = await pair(() => (_, response) => response.writeHead(404).end());
  await b.close();
  const headers = { 'x-ringhop-proof': 'none', connection: 'keep-alive' };
  const response = await send(b.address, { path: '/.well-known/ringhop/rings', headers, body: '{}' });
  expect([response.status, response.headers.connection]).toEqual([403, 'close']);
});

test('keys are handed off between handlers, with hooks and events in order', async () => {
  const checker = new OwnershipChecker();
  const holders = new Map();
  const wrong = [];
  const optionsOf = (name) => ({
    rings: { default: { shards: 16 } },
    hooks: {
      async acquire({ shards }) {
        wrong.push(...shards.filter((shard) => holders.has(shard)));
        for (const shard of shards) holders.set(shard, name);
      },
      async release({ shards }) {
        for (const shard of shards) holders.delete(shard);
      },
    },
  });
  const { a, b, members } = await pair(plain(checker.handlerFor), { listed: ['a'], optionsOf });
  const gained = [];
  b.on('gained', ({ shards }) => gained.push(...shards));
  await checker.underLoad(
    () => [a.address, b.address],
    async () => {
      for (const next of [members, members.slice(1)]) {
        for (const node of [a, b]) node.update({ membership: { static: next } });
        await checker.moreAnswers();
      }
    },
  );
  await until(() => expect(b.holdings()).toMatchObject({ settled: true, held: { shards: { length: 16 } } }));
  expect([checker.violations(), wrong, gained.length, new Set(holders.values())]).toEqual([
    NO_VIOLATIONS,
    [],
    16,
    new Set(['b']),
  ]);
});

test("a handler's event stream ends cleanly when its key moves", async () => {
  const stream = () => (_, response) =>
    response.writeHead(200, { 'content-type': 'text/event-stream' }).write('data: 1\n\n');
  const { a, b, members } = await pair(plain(stream), { listed: ['a'] });
  const response = await new Promise((resolve) =>
    get(`http://${b.address}`, { headers: { 'x-key': keyOfB }, agent: false }, resolve),
  );
  for (const node of [a, b]) node.update({ membership: { static: members } });
  expect(`${Buffer.concat(await response.toArray())}`).toBe('data: 1\n\n');
});

test('a Forwarder needs only whoAmI, lookup and a transport', async () => {
  const [member] = await startMembers(['a']);
  const transport = new HttpTransport({ tls: false });
  onTestFinished(() => transport.close());
  const reply = await new Forwarder({ whoAmI: () => 'me', lookup: () => member, transport }).forward('k', {
    body: 'x',
  });
  const { body, headers } = JSON.parse(reply.body);
  expect([body, hasForwardedHeader(headers)]).toEqual(['x', true]);
});
