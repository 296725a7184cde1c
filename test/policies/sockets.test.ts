import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';
import { loadConfig } from '../../src/config/load.ts';
import { ProxyNode } from '../../src/node/proxy-node.ts';
import { createLog } from '../../src/telemetry/log.ts';
import { startSidecars } from '../support/cluster.ts';
import { CLI, freeAddress, send, until } from '../support/nodes.ts';
import { scratchFolder } from '../support/programs.ts';
import { cluster, elsewhere, first, NAMES, second, services, third } from './members.ts';
import { tally, times } from './setup.ts';

const PREFERRED = 'rings: { default: { ownership: preferred } }';

function writeYaml(members, text) {
  const file = join(scratchFolder(), 'proxy.yaml');
  writeFileSync(file, `membership: { static: ${JSON.stringify(members)} }\nlog: { level: silent }\n${text}\n`);
  return file;
}

/** A gateway from YAML, with one route that has `settings`. */
async function gateway(settings, top, modes) {
  const { seen, members } = await cluster(modes);
  const route = `routes: [{ key: "header:x-key", ${settings} }]`;
  const file = writeYaml(members, `listen: 127.0.0.1:0\nadmin: { listen: "127.0.0.1:0" }\n${route}\n${top}`);
  const config = loadConfig(file);
  const node = new ProxyNode(config, createLog(config.log, []));
  await node.start();
  onTestFinished(() => node.close());
  const aborter = new AbortController();
  onTestFinished(() => aborter.abort());
  const ask = (options) => send(node.address, { key: 'k', ...options });
  /** Leaves a request open at a member. */
  async function hold() {
    const before = seen.length;
    ask({ signal: aborter.signal }).catch(() => {});
    await until(() => expect(seen.length).toBeGreaterThan(before));
  }
  return { node, seen, ask, hold };
}

test('failover carries a POST past dead members', async () => {
  const { ask } = await gateway('', PREFERRED, { [first]: 'dead', [second]: 'dead' });
  expect(await ask({ body: 'once' })).toMatchObject({ status: 200, owner: third, text: 'once' });
});

test("a hedge carries the body, and the loser's connection is closed", async () => {
  const { ask, seen } = await gateway('hedge: 100ms', PREFERRED, { [first]: 'hang', [third]: 'hang' });
  expect(await ask({ method: 'PUT', body: 'twice' })).toMatchObject({ owner: second, text: 'twice' });
  await until(() => expect(seen.filter(({ closed }) => !closed)).toEqual([]));
});

test('replication answers at the quorum, and refuses a body that it cannot keep', async () => {
  const top = `${PREFERRED}\nlimits: { replayBytes: 1KiB }`;
  const { ask, seen } = await gateway('replicate: { copies: 3 }, timeout: 1m', top, { [first]: 'hang' });
  expect(await ask({ body: 'copy' })).toMatchObject({ status: 200, owner: second, text: 'copy' });
  await until(() => expect(seen.map(({ body }) => body)).toEqual(['copy', 'copy', 'copy']));
  expect(seen.find(({ name }) => name === first).closed).toBe(false);
  expect((await ask({ body: 'x'.repeat(2000) })).json()).toMatchObject({ status: 413, code: 'body_too_large' });
});

test('a lost quorum is a 503 that lists who acknowledged', async () => {
  const modes = { [second]: 500, [third]: 'dead' };
  const { ask } = await gateway('replicate: { copies: 3, mode: serial }', PREFERRED, modes);
  expect((await ask({ body: 'x' })).json()).toMatchObject({ status: 503, code: 'too_few_acks', acknowledged: [first] });
});

test('a sidecar replicates once: its peers do not fan out again', async () => {
  const { seen, handlerFor } = services();
  const rings = { default: { ownership: 'preferred', replicate: { copies: 3, acks: 'all' } } };
  const { nodes } = await startSidecars(NAMES, { handlerFor, rings });
  expect((await send(nodes[third].address, { key: 'k', body: 'x' })).status).toBe(200);
  expect(tally(seen.map(({ name }) => name))).toEqual({ a: 1, b: 1, c: 1 });
});

test('every sidecar fails over to the same member when a service is down', async () => {
  const { seen, handlerFor } = services();
  const { nodes } = await startSidecars(NAMES, { handlerFor, rings: { default: { ownership: 'preferred' } } });
  nodes[first].reconfigure({ node: { name: first, service: await freeAddress() } });
  for (const name of NAMES) expect((await send(nodes[name].address, { key: 'k', body: 'x' })).owner).toBe(second);
  expect(seen.map(({ name }) => name)).toEqual([second, second, second]);
});

test('bounded load spills a hot key in ring order', async () => {
  const { hold, seen } = await gateway('maxLoad: 1', PREFERRED, { a: 'hang', b: 'hang', c: 'hang' });
  for (let i = 0; i < 4; i++) await hold();
  expect(seen.map(({ name }) => name)).toEqual([first, second, third, first]);
});

test('requests without a key are spread', async () => {
  const { ask } = await gateway('onMissingKey: spread', '');
  const replies = await Promise.all(times(6, () => ask({ key: undefined })));
  expect(tally(replies.map(({ text }) => text))).toEqual({ a: 2, b: 2, c: 2 });
});

test('leastInflight passes over a busy member', async () => {
  const modes = { a: 'hang', b: 'hang', c: 'hang' };
  const { ask, hold } = await gateway('onMissingKey: spread, spread: leastInflight', '', modes);
  await hold();
  Object.assign(modes, { a: 200, b: 200, c: 200 });
  const owners = [];
  for (let i = 0; i < 4; i++) owners.push((await ask({ key: undefined })).owner);
  expect(tally(owners)).toEqual({ [second]: 2, [third]: 2 });
});

test('an open breaker spares its member, and moves no key', async () => {
  const { ask, seen, node } = await gateway('breaker: { failures: 2, cooldown: 1h }', '', { [first]: 503 });
  for (let i = 0; i < 2; i++) await ask();
  expect((await ask()).json()).toMatchObject({ code: 'unreachable', member: first });
  expect(seen.map(({ name }) => name)).toEqual([first, first]);
  expect((await send(node.adminAddress, { path: '/metrics' })).text).toContain('{event="breakerOpened"} 1');
});

test('a spent retry budget ends the retries', async () => {
  const settings = 'retry: { onStatus: 500 }, retryBudget: { ratio: 0, minPerSecond: 0.001 }';
  const { ask, seen } = await gateway(settings, '', { [first]: 500 });
  expect([(await ask()).status, (await ask()).status, seen.length]).toEqual([500, 500, 3]);
});

test.each([
  ['key', 'rateLimit: { rate: 0.001 }', '', 200],
  ['node', '', 'limits: { rate: 0.001 }', 429],
])('a rate limit for the %s is a 429 with Retry-After', async (_scope, settings, top, other) => {
  const { ask } = await gateway(settings, top);
  expect((await ask()).status).toBe(200);
  const { status, headers } = await ask();
  expect([status, Number(headers['retry-after']) > 900]).toEqual([429, true]);
  expect((await ask({ key: elsewhere })).status).toBe(other);
});

test("a tenant's limit covers all its keys, and leaving the header out is no way round it", async () => {
  const { ask } = await gateway('rateLimit: { rate: 0.001, by: "header:x-tenant" }', '');
  const statuses = [];
  for (const [index, tenant] of ['one', 'one', 'two', undefined, undefined].entries()) {
    statuses.push((await ask({ key: `key-${index}`, headers: tenant && { 'x-tenant': tenant } })).status);
  }
  expect(statuses).toEqual([200, 429, 200, 200, 429]);
});

test('a lagging node sheds, and recovers', async () => {
  const { ask } = await gateway('', 'limits: { eventLoopLag: 20ms }');
  const blocker = setInterval(() => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 80), 1);
  try {
    await until(async () => {
      const replies = await Promise.all(times(4, () => ask()));
      expect(replies.find(({ status }) => status === 503)?.json()).toMatchObject({ code: 'overloaded' });
    });
  } finally {
    clearInterval(blocker);
  }
  await until(async () => expect(tally((await Promise.all(times(4, () => ask()))).map((r) => r.status))[200]).toBe(4));
});

test.each([
  ['memberInflight', 200],
  ['inflight', 503],
])("at limits.%s, another member's key gets %d", async (limit, other) => {
  const { ask, hold } = await gateway('', `limits: { ${limit}: 1 }`, { [first]: 'hang' });
  await hold();
  expect((await ask()).json()).toMatchObject({ status: 503, code: 'overloaded', mayHaveRun: false });
  expect((await ask({ key: elsewhere })).status).toBe(other);
});

test("a peer's shedding reaches the client with Retry-After", async () => {
  const { seen, handlerFor } = services({ [first]: 'hang' });
  const { nodes } = await startSidecars(NAMES, { handlerFor, limits: { inflight: 1 } });
  const aborter = new AbortController();
  onTestFinished(() => aborter.abort());
  send(nodes[first].address, { key: 'k', signal: aborter.signal }).catch(() => {});
  await until(() => expect(seen).toHaveLength(1));
  const { headers, json } = await send(nodes[second].address, { key: 'k' });
  expect([json().code, json().member, headers['retry-after']]).toEqual(['overloaded', first, '1']);
});

test('the admin API lists the hot keys', async () => {
  const { ask, node } = await gateway('', '');
  for (const key of ['cold', 'k', 'k', 'k']) await ask({ key });
  const { keys } = (await send(node.adminAddress, { path: '/v1/hot-keys' })).json();
  expect(keys.map(({ key }) => key)).toEqual(['k', 'cold']);
});

test('check names each policy that would break a promise, and why', async () => {
  const text = `rings: { data: { ownership: pinned } }
routes:
  - { path: /a, key: path, hedge: 50ms }
  - { path: /b, key: path, ring: data, replicate: { copies: 3 } }
  - { path: /c, key: path, maxLoad: 1.25 }`;
  const file = writeYaml(['127.0.0.1:1'], text);
  const { code, stderr } = await promisify(execFile)(process.execPath, [CLI, 'check', '-c', file]).catch((e) => e);
  expect(code).toBeGreaterThan(0);
  for (const reason of [/:5:.*hedge.*exclusive/, /:6:.*replicate.*pinned/, /:7:.*maxLoad.*exclusive/]) {
    expect(stderr).toMatch(reason);
  }
});
