// Uses one version as an operator and a client would, and notes what it does.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { get } from 'node:http';
import { finished } from 'node:stream/promises';
import { expect } from 'vitest';
import { eventFacts, factsOf, prometheusFacts, responseFacts, statsdFacts, withoutFraming } from './facts.ts';
import { freeAddress, ringhop, SECRET, send, until } from './processes.ts';

const TOKEN = 'a-token-that-only-tests-use';
const AUTHORIZED = { headers: { authorization: `Bearer ${TOKEN}` } };
const SHARED = {
  secret: SECRET,
  trustedProxies: ['127.0.0.0/8'],
  limits: { keyBytes: '1KiB' },
  forward: { timeout: '1h30m' },
  rings: { default: { shards: 64 }, ranges: { vnodes: 4 } },
  routes: [
    { name: 'rooms', path: '/rooms/:id/*', key: 'param:id', ring: 'ranges' },
    { path: '/first', key: ['header:x-key', 'query:id', 'cookie:sid', 'json:/user/id'] },
    { path: '/files/*', key: 'path' },
    { path: '/ip', key: 'ip' },
    { host: '*.example.com', methods: ['GET'], key: 'host' },
    { path: '/limited', key: 'path', rateLimit: { rate: 0.001 } },
    { path: '/broken', key: 'path' },
  ],
};

/** The shard that the service is told shows which key was found. */
const REQUESTS = {
  ...Object.fromEntries(
    ['1', '2', '3', 'Jos%C3%A9', 'a%2Fb'].map((id) => [`room ${id}`, { path: `/rooms/${id}/x?y=%zz` }]),
  ),
  header: {
    path: '/first?id=other',
    headers: { 'X-Key': Buffer.from('José').toString('latin1'), 'x-request-id': 'mine' },
  },
  query: { path: '/first?id=Jos%C3%A9+B' },
  cookie: { path: '/first', headers: { cookie: 'theme=dark; sid="a%20b"' } },
  json: { path: '/first', body: '{"user":{"id":9007199254740993}}' },
  path: { path: '/files/a%20b/c?ignored' },
  ip: { path: '/ip', headers: { 'x-forwarded-for': '198.51.100.7', 'x-forwarded-proto': 'https' } },
  host: { headers: { host: 'Shop.example.com:8080' } },
  'the longest key': { path: `/first?id=${'k'.repeat(1024)}` },
  'too long a key': { path: `/first?id=${'k'.repeat(1025)}` },
  'no key': { path: '/first' },
  'no route': { path: '/elsewhere' },
  'within a rate': { path: '/limited' },
  'over a rate': { path: '/limited' },
  'a broken service': { path: '/broken', body: 'work' },
};

class Tour {
  /** By topic. */
  facts = {};
  #sandbox;
  #version;
  /** Ports differ from run to run, so facts name them. */
  #names = new Map();

  constructor(sandbox, version) {
    this.#sandbox = sandbox;
    this.#version = version;
  }

  note(topic, facts) {
    const named = facts.map((fact) =>
      fact.replace(/127\.0\.0\.1:\d+/g, (address) => this.#names.get(address) ?? address),
    );
    this.facts[topic] = [...new Set([...(this.facts[topic] ?? []), ...named])];
  }

  #named(name, address) {
    this.#names.set(address, `<${name}>`);
    return address;
  }

  /** Answers with what it was sent. Its first hook call fails. */
  async service(name) {
    let hookCalls = 0;
    const address = await this.#sandbox.service(async (request, response) => {
      const { method, url } = request;
      const body = Buffer.concat(await request.toArray().catch(() => [])).toString();
      if (url === '/broken') return response.destroy();
      if (url.startsWith('/hooks/')) {
        this.note('hook calls', factsOf(`${method} ${url}`, JSON.parse(body), true));
        return response.writeHead(hookCalls++ === 0 ? 500 : 204).end();
      }
      const { 'x-ringhop-timeout': left, 'x-ringhop-forwarded': mark, ...headers } = withoutFraming(request.headers);
      const ours = { minutesLeft: left && Math.round(left / 60_000), mark: mark?.replace(/(t|mac)=[^;]+/g, '$1') };
      response.setHeader('content-type', 'application/json').setHeader('set-cookie', ['a=1', 'b=2']);
      response.end(JSON.stringify({ name, method, url, headers, body, ...ours }));
    });
    return this.#named(`service ${name}`, address);
  }

  async node(name, config) {
    const listen = this.#named(name, await freeAddress());
    const admin = { listen: await freeAddress(), token: TOKEN };
    return this.#sandbox.serve(this.#version, { ...SHARED, listen, admin, ...config });
  }

  async sendRequests(topic, node) {
    for (const [name, request] of Object.entries(REQUESTS)) {
      const response = await send(node.address, request);
      // It counts down.
      response.headers['retry-after'] &&= Math.round(response.headers['retry-after'] / 1000);
      const keptId = response.headers['x-request-id'] === request.headers?.['x-request-id'];
      this.note(topic, [...responseFacts(name, response), ...factsOf(name, { keptId })]);
    }
  }

  async run(node, line, input) {
    const { status, stdout } = await ringhop(this.#version, line.split(' '), { cwd: node.folder, input });
    const isJson = status === 0 && line.includes('--json');
    this.note(
      'command output',
      factsOf(line, { status, output: isJson ? JSON.parse(stdout) : line.startsWith('lookup') && stdout }),
    );
  }
}

async function startStatsd(sandbox) {
  const socket = createSocket({ type: 'udp4', recvBufferSize: 2 ** 22 }).bind(0, '127.0.0.1');
  sandbox.defer(() => socket.close());
  await once(socket, 'listening');
  const lines = [];
  socket.on('message', (packet) => lines.push(...`${packet}`.split('\n')));
  const rounds = () => lines.filter((line) => line.includes('.ready:')).length;
  /** Resolves once a round that began after this call has arrived whole. */
  async function caughtUp() {
    const before = rounds();
    await until(() => expect(rounds()).toBeGreaterThan(before + 2));
  }
  return { address: `127.0.0.1:${socket.address().port}`, lines, caughtUp };
}

async function visitGateway(tour) {
  const members = await Promise.all(['a', 'zoë'].map(async (name) => ({ name, address: await tour.service(name) })));
  const gateway = await tour.node('gateway', { membership: { static: members } });
  await tour.sendRequests('answers as a gateway', gateway);
  await tour.run(gateway, 'lookup --set rings.default.shards=7', 'alice\nJosé\n');
  await tour.run(gateway, 'lookup --ring ranges --json alice');
  await tour.run(gateway, 'plan proxy.yaml proxy.yaml --set membership.static[0].weight=2 --ring ranges --json');
  await tour.run(gateway, 'drain --timeout 1m');
  tour.note('command output', factsOf('serve', { status: await gateway.exited }));
}

async function visitLibrary(tour, sandbox, { createNode }) {
  const members = await Promise.all(['a', 'b'].map(async (name) => ({ name, address: await tour.service(name) })));
  const rings = { copies: { ownership: 'preferred', replicate: { copies: 2 } } };
  const node = createNode({
    membership: { static: members },
    rings,
    forward: SHARED.forward,
    log: { level: 'silent' },
  });
  sandbox.defer(() => node.close());
  const request = { headers: { host: 'rooms.test' } };
  const results = {
    forward: await node.forward('alice', { ...request, path: '/rooms/1', body: 'hello' }),
    call: await node.call('alice', { ...request, input: { n: 1 } }),
    scatter: await node.scatter(['alice', 'bob', 'carol'], (keys) => ({ ...request, body: `${keys}` })),
    replicate: await node.replicate('alice', { ...request, ring: 'copies', replicate: { copies: 2, acks: 'all' } }),
    failure: await node.forward('alice', { path: '/broken', body: 'work' }).catch((error) => ({ ...error, cause: 0 })),
  };
  // The only bytes are the service's answers, which are JSON.
  const plain = JSON.stringify(results, function (name, value) {
    if (Buffer.isBuffer(this[name])) return JSON.parse(this[name]);
    return name === 'headers' ? withoutFraming(value) : value;
  });
  tour.note('results of library calls', factsOf('node', JSON.parse(plain)));
}

async function visitSidecars(tour, sandbox, adminRoutes) {
  const statsd = await startStatsd(sandbox);
  const seed = await freeAddress();
  const sidecar = async (name, gossip, config) =>
    tour.node(name, {
      node: { name, service: await tour.service(`behind ${name}`), labels: { zone: 'east' } },
      membership: { gossip: { listen: gossip, join: [seed], suspectTimeout: '60s' } },
      handoff: { hooks: { release: '/hooks/release', acquire: '/hooks/acquire' } },
      ...config,
    });
  const telemetry = { statsd: { address: statsd.address, interval: '200ms' } };
  const a = await sidecar('a', seed, { telemetry, log: { access: true } });
  const settled = (count, ...nodes) =>
    until(async () => {
      for (const { admin } of nodes) {
        const { rings } = (await admin('/v1/shards', AUTHORIZED)).json();
        expect(new Set(rings[0].owners).size).toBe(count);
        expect(rings.filter((ring) => !ring.settled)).toEqual([]);
      }
    });
  await settled(1, a);
  const [stream] = await once(get(`http://${a.adminAddress}/v1/events`, { ...AUTHORIZED, agent: false }), 'response');
  const events = [];
  const streamEnded = finished(stream.on('data', (chunk) => events.push(chunk))).catch(() => {});
  const b = await sidecar('b', await freeAddress());
  await settled(2, a, b);

  await tour.sendRequests('answers as a sidecar', a);
  const ask = async (subject, path, options) =>
    tour.note('admin routes', responseFacts(subject, await a.admin(path, options)));
  for (const { path } of adminRoutes.filter(({ method, path }) => method === 'GET' && path !== '/v1/events')) {
    await ask(`GET ${path}`, path.replace('key=', 'key=alice').replace('ring=', 'ring=default'), AUTHORIZED);
  }
  for (const path of ['/v1/shards', '/v1/lookup', '/v1/lookup?key=a&ring=absent', '/absent', '/v1/drain']) {
    await ask(`GET ${path}`, path, AUTHORIZED);
  }
  for (const path of ['/healthz', '/readyz', '/metrics']) await ask(`without a token, ${path}`, path);
  tour.note('admin routes', responseFacts('GET /v1/events', { status: stream.statusCode, headers: stream.headers }));
  tour.note('Prometheus metrics', prometheusFacts((await a.admin('/metrics', AUTHORIZED)).text));
  await Promise.all([tour.run(a, 'members --json'), tour.run(a, 'lookup --json alice'), statsd.caughtUp()]);

  tour.note(
    'admin routes',
    responseFacts('POST /v1/drain', await b.admin('/v1/drain', { ...AUTHORIZED, method: 'POST' })),
  );
  await settled(1, a);
  await statsd.caughtUp();
  tour.note('StatsD metrics', statsdFacts(statsd.lines));
  a.child.kill('SIGTERM');
  await Promise.all([a.exited, streamEnded]);
  tour.note('events', eventFacts(Buffer.concat(events).toString()));
  const lines = a
    .log()
    .split('\n')
    .filter((line) => line.includes('"msg":"request"'));
  tour.note(
    'access log',
    lines.flatMap((line) => factsOf('request', JSON.parse(line), true)),
  );
}

/** `adminRoutes` is a list of `{ method, path }`. Resolves with lists of facts, by topic. */
export async function takeTour(sandbox, version, adminRoutes) {
  const tour = new Tour(sandbox, version);
  await visitGateway(tour);
  await visitLibrary(tour, sandbox, version.library());
  await visitSidecars(tour, sandbox, adminRoutes);
  return tour.facts;
}
