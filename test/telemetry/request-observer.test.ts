import { describe, expect, it, vi } from 'vitest';
import { RinghopError } from '../../src/common/errors.ts';
import { FORWARDER_EVENTS } from '../../src/forward/events.ts';
import { NO_FLIGHT } from '../../src/forward/transport.ts';
import { POLICY_EVENTS } from '../../src/policies/events.ts';
import { toKey } from '../../src/ring/key.ts';
import { MAX_PAIRS } from '../../src/telemetry/request-histograms.ts';
import { countersOnly, LATENCY_BOUNDS, mergeTraffic, sum } from '../../src/telemetry/traffic.ts';
import { answer, configOf, observed } from './observed.ts';

const counts = ({ requests }) =>
  Object.fromEntries(requests.map((s) => [`${s.route} ${s.member} ${s.status} ${s.from}`, sum(s.buckets)]));

describe('request ids', () => {
  it('are made for requests without one, and never twice', () => {
    const { serve } = observed();
    const records = Array.from({ length: 1000 }, () => serve());
    expect(new Set(records.map(({ requestId }) => requestId)).size).toBe(1000);
    expect(records[999].headers).toEqual(['x-request-id', expect.stringMatching(/^[\da-f]{32}$/)]);
  });

  it('keep the first that came, and leave trace context alone', () => {
    const headers = ['X-Request-ID', 'abc', 'traceparent', 'whatever', 'x-request-id', 'other', 'tracestate', 'a=b'];
    expect(observed().serve({ headers })).toMatchObject({
      requestId: 'abc',
      headers: ['X-Request-ID', 'abc', 'traceparent', 'whatever', 'tracestate', 'a=b'],
    });
  });

  it.each(['', 'two words', 'é', 'x'.repeat(201)])('replace %j', (id) => {
    const { requestId, headers } = observed().serve({ headers: ['x-request-id', id] });
    expect(requestId).toMatch(/^[\da-f]{32}$/);
    expect(headers).toEqual(['x-request-id', requestId]);
  });

  it('can be switched off, and the access log still has the caller’s', () => {
    const { serve, lines } = observed({ telemetry: { requestId: false }, log: { access: true } });
    expect(serve().headers).toEqual([]);
    serve({ headers: ['x-request-id', 'abc'] });
    expect(lines().map(({ requestId }) => requestId)).toEqual([undefined, 'abc']);
  });
});

describe('counts', () => {
  it('go by route, member, status class and origin', () => {
    const { serve, observer } = observed();
    for (const status of [101, 200, 204, 503, 999, 0]) serve({ status });
    serve({ forwarded: true, held: 40 });
    serve({ route: undefined, member: undefined, status: 404, error: new RinghopError('no_route', '') });
    const snapshot = observer.snapshot();
    expect(counts(snapshot)).toEqual({
      'rooms a none client': 1,
      'rooms a 1xx client': 1,
      'rooms a 2xx client': 2,
      'rooms a 5xx client': 2,
      'rooms a 2xx peer': 1,
      '  4xx client': 1,
    });
    expect(snapshot).toMatchObject({ errors: { no_route: 1, deadline: 0 }, totals: { held: 1, heldMs: 40 } });
    expect(JSON.parse(JSON.stringify(snapshot))).toEqual(snapshot);
  });

  it('put the time to the head in its bucket, the upper bound included', () => {
    const { serve, observer, clock } = observed();
    clock.advance(90_000);
    for (const answeredAt of [0.5, 0.6, 0]) serve({ answeredAt });
    const [{ buckets, totalMs }] = observer.snapshot().requests;
    expect([buckets[0], buckets[1], buckets[LATENCY_BOUNDS.length], totalMs]).toEqual([1, 1, 1, 90_001.1]);
  });

  it('of a departed member or route go, and a late request does not bring them back', () => {
    const { serve, observer } = observed();
    for (const fields of [{}, { member: 'b' }, { route: 'old' }]) serve(fields);
    observer.retain(new Set(['a']));
    observer.configure(configOf());
    serve({ member: 'b' });
    expect(counts(observer.snapshot())).toEqual({ 'rooms a 2xx client': 1, 'rooms  2xx client': 1 });
  });

  it('lose no request when the table is full', () => {
    const { serve, observer } = observed();
    for (let i = 0; i < MAX_PAIRS + 50; i++) serve({ member: `m${i}` });
    const all = counts(observer.snapshot());
    expect([Object.keys(all).length, all['rooms  2xx client']]).toEqual([MAX_PAIRS + 1, 50]);
  });

  it('equal what listeners hear of the Forwarder and the policies', async () => {
    const { forwarder, policies, observer, attempts, clock } = observed();
    expect([forwarder.wants('success'), forwarder.wants('inflightChanged')]).toEqual([false, false]);
    const heard = Object.fromEntries(FORWARDER_EVENTS.map((event) => [event, 0]));
    for (const event of FORWARDER_EVENTS) forwarder.on(event, () => heard[event]++);
    const calls = ['good', 'retried', 'failed', 'open'].map((key) => forwarder.forward(key).catch(() => {}));
    answer(attempts[0]);
    attempts[1].onFault({ kind: 'unreachable' });
    attempts[2].onFault({ kind: 'unsendable' });
    clock.advance(10);
    answer(attempts[4]);
    await Promise.all(calls.slice(0, 3));
    for (const event of POLICY_EVENTS) policies.emit(event, {});

    const snapshot = observer.snapshot();
    expect(heard).toMatchObject({ success: 2, failed: 1, retrySuccess: 1, inflightChanged: 7 });
    expect(snapshot.forwarderEvents).toEqual(heard);
    expect(Object.entries(snapshot.policyEvents)).toEqual(POLICY_EVENTS.map((event) => [event, 1]));
    expect(snapshot).toMatchObject({ gauges: { inflight: 1 }, memberInflight: { a: 1 } });
  });

  it('of several workers add up, and a dead one keeps only its counters', () => {
    const [first, second, dead] = [5, 7, 100].map((count) => {
      const { serve, observer, hotKeys } = observed();
      serve({ held: 1 });
      serve({ member: `m${count}` });
      hotKeys.push({ key: `k${count}`, count: count + 1 }, { key: 'shared', count });
      return observer.snapshot();
    });
    const merged = mergeTraffic([first, second, countersOnly(dead)]);
    expect(counts(merged)).toMatchObject({ 'rooms a 2xx client': 3, 'rooms m100 2xx client': 1 });
    expect(merged).toMatchObject({ totals: { held: 3 }, gauges: { connections: 6 } });
    expect(merged.hotKeys).toEqual([
      { key: 'shared', count: 12 },
      { key: 'k7', count: 8 },
    ]);
  });
});

describe('the access log', () => {
  const request = { target: '/rooms/alice?user=alice', key: toKey('alice'), attempts: 2, held: 12.345 };

  it('gives route, owner, attempts and time held, at any level', () => {
    const { serve, lines, clock } = observed({ log: { access: true, level: 'error' } });
    clock.advance(20);
    const { requestId } = serve({ ...request, key: toKey('José') });
    const expected = { route: 'rooms', owner: 'a', attempts: 2, heldMs: 12.35, headMs: 3, totalMs: 20, requestId };
    expect(lines()).toMatchObject([{ ...expected, key: 'José', target: request.target, status: 200 }]);
  });

  it.each([
    ['hash', '2bd806c97f0e00af'],
    ['omit', undefined],
  ])('with keys: %s holds the key nowhere', (keys, shown) => {
    const { serve, lines, written } = observed({ log: { access: true, keys }, routes: [{ key: ['path', 'ip'] }] });
    serve(request);
    expect(lines()[0].key).toBe(shown);
    expect(written[0]).not.toMatch(/alice|192\.0\.2\.7/);
  });

  it('is off until a reload turns it on', () => {
    const { serve, lines, observer } = observed();
    serve();
    observer.configure(configOf({ log: { access: true } }));
    serve({ status: 201 });
    expect(lines()).toMatchObject([{ status: 201 }]);
  });
});

it('warns once of each kind of 5xx with its cause, and counts the rest', async () => {
  const { serve, lines, clock, observer } = observed();
  const fail = (code) => serve({ error: new RinghopError(code, 'it failed', { cause: new Error('ECONNREFUSED') }) });
  for (const code of ['unreachable', 'unreachable', 'deadline', 'unreachable', 'missing_key']) fail(code);
  clock.advance(10_000);
  fail('unreachable');
  await observer.close();
  expect(lines()).toMatchObject([
    { level: 'warn', code: 'unreachable', cause: 'ECONNREFUSED', owner: 'a', msg: 'it failed' },
    { code: 'deadline' },
    { code: 'unreachable', count: 2 },
    { code: 'unreachable', cause: 'ECONNREFUSED' },
  ]);
  expect(clock.pending).toBe(0);
});

it('hands back the inner flight while tracing is off', () => {
  expect(observed().transport.send({})).toBe(NO_FLIGHT);
});

it('a failure after the close starts no quiet time, whose timer would hold the process open', async () => {
  const { observer, serve, clock } = observed();
  const after = vi.spyOn(clock, 'after');
  const fail = () => serve({ status: 503, error: new RinghopError('draining', 'closed') });
  fail();
  await observer.close();
  fail();
  expect(after).toHaveBeenCalledTimes(1);
});
