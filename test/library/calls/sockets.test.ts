import { createServer } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import { createNode, Forwarder, HttpTransport, QuorumError } from '../../../src/index.ts';
import { cluster, elsewhere, first, NAMES, orderOf, second, services, third } from '../../policies/members.ts';
import { KEYS } from '../../support/cluster.ts';
import { SECRET, send, startService, until } from '../../support/nodes.ts';

const preferred = (settings) => ({ rings: { default: { ownership: 'preferred', ...settings } } });
const keys = KEYS.slice(0, 20);
const listPart = (part) => ({ body: JSON.stringify(part) });

function open(options) {
  const node = createNode({ log: { level: 'silent' }, ...options });
  onTestFinished(() => node.close());
  return node;
}

/** A client of three members. `heard` collects the named events as `[name, payload]`. */
async function client(options, modes = {}, events = []) {
  const { members, seen } = await cluster(modes);
  const node = open({ membership: { static: members }, ...options });
  const heard = [];
  for (const name of events) node.on(name, (payload) => heard.push([name, payload]));
  return { node, seen, heard };
}

test('a failover says from where to where', async () => {
  const { node, heard } = await client(preferred(), { [first]: 'dead' }, ['failover']);
  expect((await node.forward('k')).member.name).toBe(second);
  expect(heard).toEqual([['failover', { key: 'k', ring: 'default', route: 'library', from: first, to: second }]]);
});

test('a hedge wins over a hung owner', async () => {
  const { node, heard } = await client(preferred(), { [first]: 'hang' }, ['hedge', 'hedgeWon']);
  expect((await node.forward('k', { hedge: '5ms' })).member.name).toBe(second);
  expect(heard).toMatchObject([
    ['hedge', { member: second }],
    ['hedgeWon', { member: second }],
  ]);
});

test('bounded load says where a request spilled', async () => {
  const { node, heard } = await client(preferred({ maxLoad: 1 }), {}, ['spilled']);
  const replies = await Promise.all([node.forward('k'), node.forward('k')]);
  expect(replies.map(({ member }) => member.name)).toEqual([first, second]);
  expect(heard).toMatchObject([['spilled', { from: first, to: second }]]);
});

test('replicate gives every reply, and tells its two failures apart', async () => {
  const modes = { [first]: 'dead' };
  const { node, heard } = await client(preferred(), modes, ['replicated', 'replicaFailed', 'quorumFailed']);
  const { acknowledged, settled } = await node.replicate('k', { copies: 3, body: 'x', mode: 'serial' });
  expect([acknowledged, (await settled)[0].error.code]).toEqual([[second, third], 'unreachable']);
  expect(heard.map(([name]) => name)).toEqual(['replicaFailed', 'replicated']);

  modes[third] = 500;
  const error = await node.replicate('k', { copies: 3, body: 'x', mode: 'serial' }).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(QuorumError);
  expect(error).toMatchObject({ code: 'too_few_acks', acknowledged: [second], mayHaveRun: true });
  expect(error.replies.map(({ status }) => status)).toEqual([200, 500]);
  await expect(node.replicate('k', { copies: 4, acks: 'all' })).rejects.toMatchObject({ code: 'too_few_members' });
});

test('rest: cancel closes the copy that is still open', async () => {
  const { node, seen } = await client(preferred(), { [first]: 'hang' });
  const { settled } = await node.replicate('k', { copies: 3, rest: 'cancel', body: 'x' });
  expect((await settled).map(({ error }) => error?.code)).toEqual(['cancelled', undefined, undefined]);
  await until(() => expect(seen.filter(({ closed }) => !closed)).toEqual([]));
});

test('members replicate through handleOrForward, to themselves too, once each', async () => {
  const { seen, handlerFor } = services();
  const servers = NAMES.map(() => createServer());
  const members = await Promise.all(NAMES.map(async (name, i) => ({ name, address: await startService(servers[i]) })));
  for (const [index, name] of NAMES.entries()) {
    const rings = preferred({ replicate: { copies: 3, acks: 'all' } });
    const node = open({
      server: servers[index],
      secret: SECRET,
      node: { name },
      membership: { static: members },
      ...rings,
    });
    servers[index].on('request', async (request, response) => {
      if (await node.handleOrForward('k', request, response)) handlerFor(name)(request, response);
    });
  }
  const owner = members.find(({ name }) => name === first);
  expect(await send(owner.address, { body: 'copy' })).toMatchObject({ status: 200, text: 'copy' });
  expect(seen.map(({ name, body }) => `${name} ${body}`).sort()).toEqual(['a copy', 'b copy', 'c copy']);
});

test("scatter reports a dead owner's keys one by one", async () => {
  const { node } = await client({ forward: { retry: { maxRetries: 0 } } }, { a: 'dead' });
  const { replies, failures } = await node.scatter(keys, listPart);
  const ownedBy = (name) => keys.filter((key) => orderOf(key)[0] === name);
  expect([...failures].map(([key, { code }]) => [key, code])).toEqual(ownedBy('a').map((key) => [key, 'unreachable']));
  const parts = Object.fromEntries(replies.map(({ reply }) => [reply.member.name, JSON.parse(reply.body)]));
  expect(parts).toEqual({ b: ownedBy('b'), c: ownedBy('c') });
});

test('on a preferred ring scatter fails each key over along its own order', async () => {
  const { node } = await client(preferred(), { a: 'dead' });
  const { replies } = await node.scatter(keys, listPart);
  const served = replies.flatMap(({ reply }) => JSON.parse(reply.body).map((key) => [key, reply.member.name]));
  expect(served.sort()).toEqual(keys.map((key) => [key, orderOf(key).find((name) => name !== 'a')]).sort());
});

test("a typed call retries the errors it is told to, and a transport's error rejects", async () => {
  const modes = { [first]: 409, [orderOf(elsewhere)[0]]: 'dead' };
  const { node, seen } = await client({ forward: { retry: { maxRetries: 1 } } }, modes);
  const input = { at: new Date(0) };
  const schema = z.object({ at: z.coerce.date() });
  expect(await node.call('k', { input, error: schema })).toMatchObject({ ok: false, status: 409, error: input });

  const retryOn = (_error, { status }) => {
    modes[first] = 200;
    return status === 409;
  };
  const interceptors = [(request, next) => next({ ...request, input })];
  expect(await node.call('k', { method: 'POST', response: schema, retryOn, interceptors })).toMatchObject({
    value: input,
  });
  expect(seen).toHaveLength(3);
  await expect(node.call('k', { input: {}, response: schema })).rejects.toMatchObject({ code: 'invalid_reply' });
  await expect(node.call(elsewhere, { input })).rejects.toMatchObject({ code: 'unreachable', mayHaveRun: false });
});

test('a breaker opens, probes and closes', async () => {
  const events = ['breakerOpened', 'breakerHalfOpen', 'breakerClosed'];
  const modes = { [first]: 503 };
  const { node, heard } = await client({ forward: { breaker: { failures: 1, cooldown: '30ms' } } }, modes, events);
  await node.forward('k');
  modes[first] = 200;
  await until(async () => expect((await node.forward('k')).member.name).toBe(first));
  expect(heard).toEqual(events.map((name) => [name, { member: first }]));
});

test('limits and the retry budget hold for calls', async () => {
  const forward = { retry: { onStatus: [500] }, retryBudget: { ratio: 0, minPerSecond: 0 } };
  const events = ['retryBudgetSpent', 'shed', 'rateLimited'];
  const { node, heard } = await client({ forward, limits: { inflight: 1 } }, { [first]: 500 }, events);
  const limited = () => node.forward('k', { rateLimit: { rate: 0.001 } }).catch(({ code }) => code);
  expect(await Promise.all([limited(), limited()])).toMatchObject([{ status: 500, attempts: 1 }, 'overloaded']);
  expect(await limited()).toBe('rate_limited');
  expect(heard.map(([name]) => name)).toEqual(['shed', 'retryBudgetSpent', 'rateLimited']);
});

test('a call without a key is spread by weight', async () => {
  const { members } = await cluster();
  const node = open({ membership: { static: members.map((member, i) => ({ ...member, weight: i + 1 })) } });
  const replies = await Promise.all(Array.from({ length: 6 }, () => node.forward(undefined)));
  expect(
    replies
      .map(({ member }) => member.name)
      .sort()
      .join(''),
  ).toBe('abbccc');
});

test.each(['exclusive', 'pinned'])('no option breaks the promise of a ring that is %s', async (ownership) => {
  const { node, seen } = await client({ rings: { default: { ownership } } });
  for (const policy of [{ hedge: '5ms' }, { maxLoad: 1.25 }, { replicate: { copies: 2 } }]) {
    await expect(node.forward('k', policy)).rejects.toThrow(`is ${ownership}, which promises`);
    expect(() => node.update({ forward: policy })).toThrow(`is ${ownership}, which promises`);
  }
  await expect(node.replicate('k', { copies: 2 })).rejects.toThrow(`is ${ownership}, which promises`);
  expect(seen).toEqual([]);
});

test('a Forwarder by itself follows its key to a new owner', async () => {
  const { members } = await cluster({ a: 'dead' });
  const transport = new HttpTransport();
  onTestFinished(() => transport.close());
  let [owner] = members;
  const forwarder = new Forwarder({ whoAmI: () => undefined, lookup: () => owner, transport });
  const reply = forwarder.forward('k', { body: 'once', retry: { schedule: [0, 3_600_000] } });
  await forwarder.next('retryAttempt');
  owner = members[1];
  forwarder.ringChanged();
  expect(await reply).toMatchObject({ member: owner, body: Buffer.from('once') });
  expect(forwarder.inflight).toBe(0);
});
