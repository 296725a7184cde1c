import { text } from 'node:stream/consumers';
import { describe, expect, test } from 'vitest';
import { Body } from '../../src/forward/body.ts';
import { after, answer, fault, hang, headOnly, randomAct, streamedBody, turn } from '../forward/rig.ts';
import { seededRandom } from '../support/random.ts';
import { setup, tally, times } from './setup.ts';

const down = fault('unreachable');
const slow = (ms, status) => after(ms, answer(status));
const traits = { ring: 'cache', route: 'r', upgrade: undefined, grpc: false };
const tunnels = [{ traits: { ...traits, upgrade: 'websocket' } }, { traits: { ...traits, grpc: true } }];

describe('hedging', () => {
  const hedged = (...acts) => setup({ hedge: '50ms' }).script(...acts);

  test('a quick answer needs none', () => {
    const { run, clock, log } = hedged(slow(49));
    expect([run().attempts, clock.pending, log.names()]).toEqual([1, 0, []]);
  });

  test.each([
    [200, 1, ['hedge', 'hedgeWon']],
    [55, 0, ['hedge']],
  ])('with the owner taking %d ms, the first answer wins and the other is cancelled', (ms, winner, events) => {
    const { run, order, transport, log, clock } = hedged(slow(ms), slow(10));
    expect(run({ traits })).toMatchObject({ text: order[winner], heads: 1, ends: ['ok'], attempts: 2 });
    expect([transport.times, transport.open, log.names(), clock.pending]).toEqual([[0, 50], [], events, 0]);
    const [first, second] = transport.sent.map(({ attempt }) => attempt.request);
    expect([first === second, first.traits === second.traits, second.timeout]).toEqual([false, true, 29_950]);
  });

  test('a request and its hedge never meet at a member', () => {
    const { run, order, transport } = hedged(after(60, fault('reset')), hang, down, slow(5));
    expect(run().from).toBe(order[3]);
    expect(transport.names).toEqual(order.slice(0, 4));
  });

  test('it fails only when both have, and owns up to having been sent', () => {
    const { run, clock } = setup({ hedge: 50, retry: { maxRetries: 0 } }).script(
      after(60, fault('reset')),
      (attempt, time) => time.after(30, () => down(attempt)),
    );
    expect(run()).toMatchObject({ ends: ['failed_after_send'], error: { mayHaveRun: true } });
    expect(clock.now()).toBe(80);
  });

  test.each([{ method: 'POST' }, ...tunnels])('%j is not hedged', (request) => {
    expect(hedged(slow(200)).run(request).attempts).toBe(1);
  });

  test('nor is a request to a lone member, or one that the retry budget cannot pay for', () => {
    expect(setup({ hedge: 50 }, { members: 'a' }).script(slow(200)).run().attempts).toBe(1);
    expect(
      setup({ hedge: 50, retryBudget: { minPerSecond: 0 } })
        .script(slow(200))
        .run().attempts,
    ).toBe(1);
  });

  test('a body too large to keep is streamed to the owner alone, all of it', async () => {
    const { send, forwarder, transport, clock } = hedged(hang);
    forwarder.replay.perBody = 4;
    const { source, body } = streamedBody(forwarder.replay);
    send({ method: 'PUT', body });
    for (const chunk of ['abc', 'def', 'ghi']) source.write(chunk);
    await clock.advanceAsync(100);
    source.end();
    expect(await Promise.all(transport.sent.map(({ attempt }) => text(attempt.request.body.stream())))).toEqual([
      'abcdefghi',
    ]);
  });
});

describe('replication', () => {
  const replicated = (settings, options) => setup({ replicate: { copies: 3, ...settings } }, options);
  const post = { method: 'POST' };

  test.each([
    ['one', 'parallel', 10],
    ['quorum', 'parallel', 20],
    [2, 'parallel', 20],
    ['all', 'parallel', 30],
    ['one', 'serial', 30],
    ['quorum', 'serial', 40],
    ['all', 'serial', 60],
  ])('acks: %s in %s answers at %d ms, and the rest finish', (acks, mode, at) => {
    const { run, clock, transport, order, log } = replicated({ acks, mode }).script(slow(30), slow(10), slow(20));
    const sink = run(post);
    expect([sink.ends, clock.now(), log.names()]).toEqual([['ok'], at, ['replicated']]);
    sink.handle.cancel();
    clock.advance(100);
    expect(transport.sent.map(({ name, attempt }) => [name, attempt.status])).toEqual(times(3, (i) => [order[i], 200]));
    expect([sink.ends, clock.pending]).toEqual([['ok'], 0]);
  });

  test.each([
    ['parallel', 3],
    ['serial', 2],
  ])('rest: cancel ends the rest in %s', (mode, sent) => {
    const { run, transport, clock, log } = replicated({ rest: 'cancel', mode }).script(slow(1), slow(1), hang);
    expect(run(post).ends).toEqual(['ok']);
    expect([transport.sent.length, transport.open, clock.pending, log.names()]).toEqual([sent, [], 0, ['replicated']]);
  });

  test('it fails as soon as the quorum is out of reach, and lists who acknowledged', () => {
    const { run, order, clock, log } = replicated({ copies: 4, acks: 3 }).script(answer(), down, slow(5, 500), hang);
    expect(run(post).error).toMatchObject({
      code: 'too_few_acks',
      status: 503,
      mayHaveRun: true,
      extra: { needed: 3, acknowledged: [order[0]], failed: [order[1], order[2]] },
    });
    expect([clock.now(), log.names()]).toEqual([5, ['replicaFailed', 'replicaFailed', 'quorumFailed']]);
  });

  test('a sink that cancels at the head gets no body', () => {
    const { send, clock } = replicated().script(slow(1), slow(1));
    const sink = send(post);
    sink.onHead = () => sink.handle.cancel();
    clock.advance(1);
    expect(sink).toMatchObject({ text: '', ends: ['cancelled'] });
  });

  test('too few members is another error, and nothing is sent', () => {
    const { run, transport } = replicated({ acks: 'all' }, { members: 'ab' });
    expect(run(post).error).toMatchObject({ code: 'too_few_members', status: 503, mayHaveRun: false });
    expect(transport.sent).toEqual([]);
    expect(replicated({}, { members: 'ab' }).run(post).ends).toEqual(['ok']);
  });

  test.each([
    ['quorum', [404, 404, 200], 404],
    ['quorum', [404, 200, 200], 200],
    ['quorum', [404, 409, 200], 503],
    ['quorum', [500, 500, 500], 503],
    ['all', [404, 404, 404], 404],
    ['all', [200, 200, 409], 503],
    ['one', [404, 404, 200], 200],
    ['one', [404, 500, 500], 404],
  ])('acks: %s with %j is %d, whichever comes first', (acks, statuses, expected) => {
    for (const first of [0, 1, 2]) {
      const acts = statuses.map((status, i) => slow(1 + ((i + first) % 3), status));
      const sink = replicated({ acks })
        .script(...acts)
        .run();
      expect(sink.status ?? sink.error.status).toBe(expected);
    }
  });

  test("each copy has the whole body, even after the caller's is released", async () => {
    const { send, forwarder, transport, clock } = replicated({ acks: 'one', mode: 'serial' }).script(slow(1), slow(1));
    const { source, body } = streamedBody(forwarder.replay);
    const sink = send({ ...post, body });
    source.write('pay');
    source.end('load');
    await clock.advanceAsync(1);
    expect(sink.ends).toEqual(['ok']);
    body.release();
    clock.advance(10);
    expect(transport.sent.map((sent) => sent.body)).toEqual(times(3, () => 'payload'));
  });

  test.each([
    ['body_too_large', ({ source }) => source.write(Buffer.alloc(1024 * 1024 + 1))],
    ['bad_request', ({ source }) => source.destroy()],
    ['deadline', ({ clock }) => clock.advance(30_000)],
    ['cancelled', ({ sink }) => sink.handle.cancel()],
  ])('a body that is never whole gives %s', async (code, spoil) => {
    const { send, forwarder, transport, clock } = replicated();
    const { source, body } = streamedBody(forwarder.replay);
    const sink = send({ ...post, body });
    spoil({ source, clock, sink });
    await turn();
    expect([sink.ends, transport.sent, clock.pending]).toEqual([[code], [], 0]);
  });

  test('background copies are bounded in size and in time', () => {
    const { run, forwarder, clock, log } = replicated().script(answer(), answer(), headOnly);
    const megabyte = Buffer.alloc(1024 * 1024);
    const write = () => run({ ...post, body: new Body(megabyte, undefined, forwarder.replay) }).ends[0];
    expect(tally(times(70, write))).toEqual({ ok: 70 });
    expect(forwarder.inflight).toBe(63);
    clock.advance(30_001);
    expect(tally(log.of('replicaFailed').map(({ error }) => error.code))).toEqual({ overloaded: 7, deadline: 63 });
    write();
    expect(forwarder.inflight).toBe(1);
  });

  test.each([{ headers: ['Accept', 'text/event-stream'] }, ...tunnels])('%j goes to one member', (request) => {
    const { run, transport } = replicated();
    run(request);
    expect(transport.sent).toHaveLength(1);
  });
});

test.each([
  { hedge: 30, maxLoad: 1.25 },
  { hedge: 0, breaker: { failures: 2, cooldown: 50 }, retryBudget: true },
  { replicate: { copies: 3 }, breaker: true },
  { replicate: { copies: 3, mode: 'serial', acks: 'one' } },
  { replicate: { copies: 4, rest: 'cancel' } },
])('under random faults, %j ends each request once and leaves nothing behind', (forward) => {
  for (let seed = 1; seed <= 25; seed++) {
    const random = seededRandom(seed);
    const oneOf = (list) => list[Math.floor(random() * list.length)];
    const rig = setup({ ...forward, timeout: 400, attemptTimeout: 120, retry: { onTimeout: true, onStatus: 503 } });
    const { clock, transport, forwarder } = rig;
    rig.acts['*'] = randomAct(random);
    rig.breakers.memberInflight = oneOf([0, 3]);
    const sinks = times(30, (i) => {
      const keys = oneOf([[], ['x'], ['y'], ['x', 'y']]);
      const sink = rig.send({ keys, method: oneOf(['GET', 'POST']), target: `/${i}` });
      if (random() < 0.2) clock.after(random() * 80, () => sink.handle.cancel());
      if (random() < 0.1) rig.setMembers(oneOf(['', 'a', 'abc', 'bcdef']));
      clock.advance(random() * 30);
      return sink;
    });
    clock.advance(402);
    const ran = transport.sent
      .filter(({ attempt }) => attempt.sent)
      .map(({ name, attempt }) => ({ name, ...attempt.request }));
    const posts = ran
      .filter(({ method }) => method === 'POST')
      .map(({ name, target }) => (forward.replicate ? name + target : target));
    expect({
      seed,
      notEndedOnce: sinks.filter(({ ends, heads }) => ends.length !== 1 || heads > 1),
      wronglyDenied: sinks.filter(
        ({ error }, i) => error?.mayHaveRun === false && ran.some(({ target }) => target === `/${i}`),
      ),
      left: [forwarder.inflight, clock.pending, transport.open.length, posts.length - new Set(posts).size],
    }).toEqual({ seed, notEndedOnce: [], wronglyDenied: [], left: [0, 0, 0, 0] });
  }
});
