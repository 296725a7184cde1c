import { describe, expect, test } from 'vitest';
import { QuorumError } from '../../../src/index.ts';
import { after, answer, fault, hang, turn } from '../../forward/rig.ts';
import { tally, times } from '../../policies/setup.ts';
import { setup } from './setup.ts';

const down = fault('unreachable');
const exclusive = { ownership: 'exclusive' };
const codes = async (calls) => (await Promise.allSettled(calls)).map(({ reason }) => reason?.code ?? 'ok');

describe('forward', () => {
  test('text and bytes are one key, which is counted', async () => {
    const { client, hotKeys, orderOf, transport } = setup();
    const key = Buffer.from('José').toString('latin1');
    for (const input of ['José', Buffer.from('José'), ['José']]) await client.forward(input);
    expect(tally(transport.names)).toEqual({ [orderOf(key)[0]]: 3 });
    expect(hotKeys.top()).toEqual([{ key, count: 3 }]);
    expect(transport.sent[0].attempt.request.traits).toMatchObject({ ring: 'default', route: 'library', held: 0 });
  });

  test('without a key it spreads, whatever each call overrides', async () => {
    const { client, transport } = setup({}, exclusive);
    await Promise.all(times(10, (i) => client.forward(undefined, { timeout: 1000 + i })));
    expect(tally(transport.names)).toEqual({ a: 2, b: 2, c: 2, d: 2, e: 2 });
  });

  test('null headers are no headers, with a rate limit too', async () => {
    const { client } = setup();
    expect((await client.forward('k', { headers: null, rateLimit: { rate: 100 } })).status).toBe(200);
  });

  test('a call keeps the key limit with which it began', async () => {
    const { client, admission, config } = setup();
    const before = client.forward('k'.repeat(20));
    config.limits = { ...config.limits, keyBytes: 8 };
    admission.configure(config.limits);
    expect(await codes([before, client.forward('k'.repeat(20))])).toEqual(['ok', 'bad_key']);
  });

  test('overrides hold for one call', async () => {
    const { client, outcome, order } = setup().script(after(200, answer()));
    expect((await outcome(client.forward('k', { hedge: '10ms' }))).member.name).toBe(order[1]);
    expect((await outcome(client.forward('k'))).member.name).toBe(order[0]);
  });

  test.each([
    ['', {}, /key is empty/],
    [[], {}, /list of keys is empty/],
    [['k', undefined], {}, /key is undefined/],
    [7, {}, /string or a Uint8Array/],
    ['é'.repeat(2049), {}, /4098 bytes/],
    ['k', { ring: 'toString' }, /no ring "toString": use default/],
    ['k', { spread: 'random' }, /roundRobin or leastInflight/],
    ['k', { timeout: 'soon' }, /timeout/],
    ['k', { hedge: 5 }, /hedge.*exclusive/],
    ['k', { maxLoad: 2 }, /maxLoad.*exclusive/],
    ['k', { replicate: { copies: 2 } }, /replicate.*exclusive/],
  ])('a mistake is named, and nothing is sent (%#)', async (key, options, message) => {
    const { client, transport, admission } = setup({}, exclusive);
    await expect(client.forward(key, options)).rejects.toThrow(message);
    expect([transport.sent, admission.inflight]).toEqual([[], 0]);
  });

  test('admission applies', async () => {
    const { client } = setup({}, { limits: { inflight: 1 } });
    expect(await codes([client.forward('x'), client.forward('y')])).toEqual(['ok', 'overloaded']);
    expect(await codes([client.forward('y')])).toEqual(['ok']);
  });

  test('rate limits read any source that is in the headers', async () => {
    const by = ['ip', '{header:x-tenant}/{cookie:user}', { from: 'header:x-id', match: '^(\\w+)-' }];
    const { client } = setup({ rateLimit: { rate: 1, by } });
    const user = (name) => ({ 'X-Tenant': 't', cookie: ['x=1', `user=${name}`] });
    const all = [user('a'), user('b'), user('a'), { 'x-id': 'c-1' }, { 'x-id': 'c-2' }, { 'x-id': 'd-1' }];
    const results = await codes(all.map((headers) => client.forward('x', { headers })));
    expect(results).toEqual(['ok', 'ok', 'rate_limited', 'ok', 'rate_limited', 'ok']);
  });

  test('rate limits apply by key or by header, across a reload', async () => {
    const { client } = setup({ rateLimit: { rate: 1, by: ['header:x-tenant', 'key'] } });
    const tenant = { headers: { 'X-Tenant': 't' } };
    const calls = () => codes([client.forward('x'), client.forward('y', tenant), client.forward('z', tenant)]);
    expect(await calls()).toEqual(['ok', 'ok', 'rate_limited']);
    client.reset();
    expect(tally(await calls())).toEqual({ rate_limited: 3 });
  });
});

describe('replicate', () => {
  test('it resolves at the quorum, and gives every reply in the end', async () => {
    const { client, order, clock } = setup({ hedge: 5 }).script(after(50, answer(200, 'old')), answer(201, 'new'));
    const result = await client.replicate('k', { copies: 3 });
    expect(result).toMatchObject({ ok: true, reply: { status: 201 }, acknowledged: order.slice(1, 3) });
    expect(result.replies).toHaveLength(2);
    clock.advance(50);
    expect((await result.settled).map(({ reply }) => String(reply.body))).toEqual(['old', 'new', order[2]]);
  });

  test('a lost quorum still gives the replies', async () => {
    const { client, order, outcome } = setup({ replicate: { copies: 3 } }).script(answer(), down);
    const error = await outcome(client.replicate('k', { acks: 'all' }));
    expect(error).toBeInstanceOf(QuorumError);
    expect(error).toMatchObject({ code: 'too_few_acks', acknowledged: [order[0], order[2]] });
    expect((await error.settled).map((copy) => copy.error?.code)).toEqual([undefined, 'unreachable', undefined]);
  });

  test('the quorum counts for each key', async () => {
    const keys = times(20, (i) => `key ${i}`);
    const rig = setup();
    const sets = keys.map((key) => rig.orderOf(key).slice(0, 3));
    rig.acts[sets[0][0]] = down;
    const { settled } = await rig.outcome(rig.client.replicate(keys, { copies: 3 }));
    rig.clock.advance(1);
    for (const { member, keys: held } of await settled)
      expect(held).toEqual(keys.filter((_, i) => sets[i].includes(member.name)));
    // Three of five members answer, but only one of them for the first key.
    rig.acts[sets[0][1]] = down;
    const error = await rig.outcome(rig.client.replicate(keys, { copies: 3 }));
    expect([error.code, error.acknowledged.length]).toEqual(['too_few_acks', 3]);
  });

  test('an abort cancels every copy', async () => {
    const { client, acts, transport } = setup();
    acts['*'] = hang;
    const aborter = new AbortController();
    const call = client.replicate('k', { copies: 3, signal: aborter.signal });
    await turn();
    aborter.abort();
    await expect(call).rejects.toMatchObject({ code: 'cancelled', mayHaveRun: true });
    expect([transport.sent.length, transport.open]).toEqual([3, []]);
  });

  test('it needs copies, and a preferred ring', async () => {
    await expect(setup().client.replicate('k')).rejects.toThrow(/copies/);
    await expect(setup({}, exclusive).client.replicate('k', { copies: 2 })).rejects.toThrow(/exclusive/);
  });
});

describe('scatter', () => {
  const keys = times(60, (i) => `key ${i}`);
  const build = (part) => ({ body: JSON.stringify(part) });
  const servedBy = ({ replies }) =>
    Object.fromEntries(replies.flatMap((part) => part.keys.map((key) => [key, part.reply.member.name])));
  const each = (list, pick) => Object.fromEntries(list.map((key) => [key, pick(key)]));

  test('each owner gets its part once, and failures are by key', async () => {
    const { client, outcome, orderOf, acts, transport } = setup({}, exclusive);
    acts.a = fault('reset');
    const result = await outcome(client.scatter([...keys, keys[0], ''], build, { path: '/batch' }));
    const owned = (name) => keys.filter((key) => orderOf(key)[0] === name);
    expect(transport.sent).toHaveLength(5);
    for (const { name, body, attempt } of transport.sent) {
      expect([JSON.parse(body), attempt.request.target]).toEqual([owned(name), '/batch']);
    }
    expect([...result.failures].map(([key, { code }]) => [key, code])).toEqual([
      ['', 'missing_key'],
      ...owned('a').map((key) => [key, 'failed_after_send']),
    ]);
    expect(Object.keys(servedBy(result))).toHaveLength(60 - owned('a').length);
  });

  test('keys whose owners diverge during a retry are regrouped', async () => {
    const { client, outcome, orderOf, acts, clock, setMembers } = setup({}, exclusive);
    acts.a = down;
    clock.after(100, () => setMembers('bcde'));
    expect(servedBy(await outcome(client.scatter(keys, build)))).toEqual(each(keys, (key) => orderOf(key)[0]));
  });

  test('on a preferred ring each key fails over along its own order, never back', async () => {
    const { client, outcome, orderOf, acts, transport } = setup();
    Object.assign(acts, { a: down, b: down });
    const served = servedBy(await outcome(client.scatter(keys, build)));
    expect(served).toEqual(each(keys, (key) => orderOf(key).find((name) => name > 'b')));
    const visits = transport.sent.flatMap(({ name, body }) => JSON.parse(body).map((key) => name + key));
    expect(visits).toHaveLength(new Set(visits).size);
  });

  test('a replicated key goes to its own replicas only', async () => {
    const { client, orderOf, transport } = setup({ replicate: { copies: 2, acks: 'all' } });
    await client.scatter(keys, build);
    const holders = (key) =>
      transport.sent.filter(({ body }) => JSON.parse(body).includes(key)).map(({ name }) => name);
    expect(each(keys, holders)).toEqual(each(keys, (key) => orderOf(key).slice(0, 2)));
  });

  test('a part that cannot be built fails alone', async () => {
    const { client } = setup();
    const { replies, failures } = await client.scatter(keys, (part, { name }) =>
      name === 'a' ? JSON.parse('{') : build(part),
    );
    expect(replies).toHaveLength(4);
    expect([...failures.values()][0]).toMatchObject({ code: 'bad_request', cause: { name: 'SyntaxError' } });
  });

  test('no keys is no work, one string is a mistake, and an abort fails all', async () => {
    const { client, transport } = setup();
    expect(await client.scatter([], build)).toEqual({ replies: [], failures: new Map() });
    await expect(client.scatter('key', build)).rejects.toThrow(/list of keys/);
    const { failures } = await client.scatter(keys, build, { signal: AbortSignal.abort() });
    expect([tally([...failures.values()].map(({ code }) => code)), transport.sent]).toEqual([{ cancelled: 60 }, []]);
  });
});
