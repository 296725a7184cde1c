import { describe, expect, test } from 'vitest';
import { seededRandom } from '../support/random.ts';
import { answer, fault, hang, headOnly, inTurn, member, streamedBody } from './rig.ts';
import { setup } from './setup.ts';

const down = { a: fault('unreachable') };

describe('the schedule', () => {
  test.each([
    [{}, [0, 0, 50, 300, 1300, 3300, 7300]],
    [{ schedule: [10, 20] }, [0, 10, 30]],
    [{ schedule: [10, 20], maxRetries: 4 }, [0, 10, 30, 50, 70]],
    [{ maxRetries: 0 }, [0]],
  ])('%j tries at %j', (retry, times) => {
    const { transport, run, events } = setup(down, { retry });
    expect(run()).toMatchObject({ ends: ['unreachable'], attempts: times.length });
    expect(transport.times).toEqual(times);
    expect(events.of('maxRetries')).toMatchObject([{ maxRetries: times.length - 1 }]);
  });

  test('jitter spreads each wait both ways, within its bound', () => {
    const retry = { schedule: [100], maxRetries: 200, jitter: 0.2 };
    const { transport, run } = setup(down, { retry, random: seededRandom(1) });
    run();
    const waits = transport.times.slice(1).map((at, i) => at - transport.times[i]);
    expect(Math.floor(Math.min(...waits))).toBe(80);
    expect(Math.ceil(Math.max(...waits))).toBe(120);
  });

  test('a setting that is not a number is refused by name', () => {
    expect(() => setup({}, { retry: { schedule: ['1s'] } })).toThrow(/retry.schedule/);
    expect(() => setup({}, { timeout: -1 })).toThrow(/timeout/);
  });
});

describe('what is retried', () => {
  const optedIn = { onTimeout: true, onStatus: [503] };
  test.each([
    ['POST', 'a connect failure', fault('unreachable'), {}, 2, 'ok'],
    ['POST', "a peer's 421", fault('misdirected'), {}, 2, 'ok'],
    ['POST', 'a reset', fault('reset'), optedIn, 1, 'failed_after_send'],
    ['PATCH', 'a reset', fault('reset'), optedIn, 1, 'failed_after_send'],
    ['GET', 'a reset', fault('reset'), {}, 2, 'ok'],
    ['PUT', 'a reset', fault('reset'), {}, 2, 'ok'],
    ['DELETE', 'a reset', fault('reset'), {}, 2, 'ok'],
    ['GET', 'a timeout', hang, {}, 1, 'deadline'],
    ['GET', 'a timeout, opted in', hang, optedIn, 2, 'ok'],
    ['POST', 'a timeout, opted in', hang, optedIn, 1, 'deadline'],
    ['POST', 'a timeout while connecting', () => {}, {}, 2, 'ok'],
    ['GET', 'a 503', answer(503), {}, 1, 'ok'],
    ['GET', 'a 503, opted in', answer(503), optedIn, 2, 'ok'],
    ['POST', 'a 503, opted in', answer(503), optedIn, 1, 'ok'],
    ['GET', 'a refusal for overload', fault('overloaded'), optedIn, 1, 'overloaded'],
    ['GET', 'a request that cannot be sent', fault('unsendable'), optedIn, 1, 'bad_request'],
  ])('%s after %s', (method, _what, first, retry, attempts, end) => {
    const { run } = setup({ a: inTurn(first, answer()) }, { retry, attemptTimeout: 100 });
    expect(run({ method })).toMatchObject({ ends: [end], attempts });
  });

  test('nothing once the response has begun', () => {
    const { send, transport } = setup({ a: headOnly });
    const sink = send();
    fault('reset')(transport.sent[0].attempt);
    expect(sink).toMatchObject({ heads: 1, ends: ['failed_after_send'], attempts: 1 });
  });

  test('the last of a retried status is passed on, and alone', () => {
    const acts = { a: inTurn(answer(503, 'first'), answer(503, 'last')) };
    const { run, events } = setup(acts, { retry: { onStatus: [503], maxRetries: 1 } });
    expect(run()).toMatchObject({ status: 503, text: 'last', heads: 1, ends: ['ok'] });
    expect(events.names()).not.toContain('retrySuccess');
  });

  test('what an abandoned attempt says later is ignored', () => {
    const { send, clock, transport } = setup({ a: hang }, { attemptTimeout: 100, retry: { onTimeout: true } });
    const sink = send();
    clock.advance(100);
    answer(200, 'stale')(transport.sent[0].attempt);
    answer(200, 'fresh')(transport.sent[1].attempt);
    expect(sink).toMatchObject({ text: 'fresh', ends: ['ok'] });
  });
});

describe('time', () => {
  test('each attempt is told what is left, and the deadline cuts the last', () => {
    const left = [];
    const act = (attempt) => {
      left.push(attempt.timeLeft());
      hang(attempt);
    };
    const options = { timeout: 250, attemptTimeout: 100, retry: { schedule: [0], maxRetries: 9, onTimeout: true } };
    const { run, clock, transport } = setup({ a: act }, options);
    expect(run().error).toMatchObject({ code: 'deadline', status: 504, mayHaveRun: true });
    expect([left, clock.now(), transport.open]).toEqual([[100, 100, 50], 250, []]);
  });

  test('the deadline ends a wait', () => {
    const { run, clock } = setup(down, { timeout: 500 });
    expect(run().error).toMatchObject({ code: 'deadline', mayHaveRun: false });
    expect(clock.now()).toBe(500);
  });

  test('a request that arrives with no time left is not sent', () => {
    expect(setup().run({ timeout: 0 })).toMatchObject({ ends: ['deadline'], attempts: 0 });
  });

  test('no timeout applies to a response that has begun', () => {
    expect(setup({ a: headOnly }, { attemptTimeout: 100 }).run()).toMatchObject({ heads: 1, ends: [] });
  });

  test('a gRPC call outlives the timeout while its client is sending, up to its own deadline', () => {
    const { run, clock, forwarder } = setup({ a: hang }, { timeout: 100 });
    const { body } = streamedBody(forwarder.replay);
    expect(run({ method: 'POST', body, traits: { grpc: true, grpcDeadline: 500 } }).ends).toEqual(['deadline']);
    expect(clock.now()).toBe(500);
  });

  test.each([
    ['an attempt', hang, true],
    ['a wait', fault('unreachable'), false],
  ])('cancelling ends %s', (_what, act, mayHaveRun) => {
    const { send, clock, transport, forwarder } = setup({ a: act });
    const sink = send();
    clock.advance(10);
    sink.handle.cancel();
    sink.handle.cancel();
    expect(sink).toMatchObject({ ends: ['cancelled'], error: { mayHaveRun } });
    expect([clock.pending, transport.open, forwarder.inflight]).toEqual([0, [], 0]);
  });
});

describe('when the ring changes', () => {
  /** A request for `keys`, a second into its failing, when `change` is made. */
  function waiting(change, options, keys = ['k']) {
    const rig = setup({ a: (attempt) => (attempt.member.address === 'a:80' ? down.a : answer())(attempt) }, options);
    const sink = rig.send({ keys, method: 'POST' });
    rig.clock.advance(1000);
    Object.assign(rig.owners, change);
    rig.forwarder.ringChanged();
    return { ...rig, sink, last: rig.transport.sent.at(-1) };
  }

  test('a waiting retry goes to the new owner at once', () => {
    const { sink, last, events } = waiting({ k: 'b' });
    expect([sink.from, last.at, last.attempt.local]).toEqual(['b', 1000, false]);
    expect(events.of('reroute')).toMatchObject([{ from: { name: 'a' }, to: { name: 'b' } }]);
  });

  test('that may be this node', () => {
    expect(waiting({ k: 'self' }).last.attempt.local).toBe(true);
  });

  test("another key's move wakes nothing", () => {
    expect(waiting({ other: 'b' }).last.at).toBe(300);
  });

  test('without reroute it stays put', () => {
    const { sink, clock, transport } = waiting({ k: 'b' }, { retry: { reroute: false } });
    clock.advance(10_000);
    expect([sink.ends, new Set(transport.names)]).toEqual([['unreachable'], new Set(['a'])]);
  });

  test('but follows its member to a new address', () => {
    const { sink, events } = waiting({ k: { ...member('a'), address: 'new:80' } }, { retry: { reroute: false } });
    expect([sink.ends, events.of('reroute')]).toEqual([['ok'], []]);
  });

  test('keys that move together are rerouted, and keys that part abort', () => {
    expect(waiting({ x: 'b', y: 'b' }, {}, ['x', 'y']).sink.from).toBe('b');
    const { sink, events } = waiting({ y: 'b' }, {}, ['x', 'y']);
    expect(sink.ends).toEqual(['keys_diverged']);
    expect(events.of('retryAbort')).toMatchObject([{ reason: 'keys diverged' }]);
  });

  test('keys with different owners are never sent', () => {
    const { owners, run } = setup();
    owners.y = 'b';
    expect(run({ keys: ['x', 'y'] })).toMatchObject({ ends: ['keys_diverged'], attempts: 0 });
  });

  test('a key that moved during the attempt does not wait', () => {
    const { owners, send, clock, transport } = setup({ a: hang }, { retry: { schedule: [5000] } });
    const sink = send();
    owners.k = 'b';
    fault('misdirected')(transport.sent[0].attempt);
    clock.advance(0);
    expect(sink.from).toBe('b');
  });

  describe('and the new owner has yet to hear of it', () => {
    const refuses = fault('misdirected');

    /** The key moves to `b` during the last wait, which is from 3,300 to 7,300 ms. */
    function movedLate(b) {
      const rig = setup({ ...down, b });
      const sink = rig.send({ method: 'POST' });
      rig.clock.advance(4000);
      rig.owners.k = 'b';
      rig.forwarder.ringChanged();
      return { ...rig, sink };
    }

    test('its 421 does not use up the last retry', () => {
      const { sink, clock, transport } = movedLate(inTurn(refuses, refuses, answer()));
      clock.advance(10_000);
      expect([sink.ends, transport.times.slice(6)]).toEqual([['ok'], [4000, 4000, 4050]]);
    });

    test('a request that it never takes fails when the schedule ends, no sooner and no later', () => {
      const { sink, clock, transport, events } = movedLate(refuses);
      clock.advance(10_000);
      expect([sink.ends, transport.times.slice(6)]).toEqual([['unreachable'], [4000, 4000, 4050, 4300, 5300, 7300]]);
      expect(events.of('maxRetries')).toHaveLength(1);
    });

    test('the same holds for a key that moved during the attempt', () => {
      const acts = { a: hang, b: inTurn(refuses, answer()) };
      const { owners, send, clock, transport } = setup(acts, { retry: { schedule: [5000] } });
      const sink = send();
      owners.k = 'b';
      refuses(transport.sent[0].attempt);
      clock.advance(10_000);
      expect([sink.ends, transport.times]).toEqual([['ok'], [0, 0, 5000]]);
    });

    test('any other fault still counts', () => {
      expect(movedLate(fault('unreachable')).sink).toMatchObject({ ends: ['unreachable'], attempts: 7 });
    });

    test('endless wakes do not make endless retries', () => {
      const { sink, forwarder } = movedLate(refuses);
      for (let i = 0; i < 1000; i++) forwarder.memberReady('b');
      expect(sink).toMatchObject({ ends: ['unreachable'], attempts: 7 + 64 });
    });
  });

  test('a request waits for an empty ring to fill', () => {
    const { owners, send, run, forwarder } = setup();
    owners['*'] = undefined;
    expect(run().ends).toEqual(['no_members']);
    const sink = send();
    owners['*'] = 'b';
    forwarder.ringChanged();
    expect(sink.from).toBe('b');
  });

  test('a lookup that throws fails the request, with the cause', () => {
    const cause = new Error('no ring');
    const lookup = () => {
      throw cause;
    };
    expect(setup({}, { lookup }).run().error).toMatchObject({ code: 'no_members', cause });
  });
});

describe('errors', () => {
  test('tell nobody reachable from failed after sending', () => {
    expect(setup(down).run().error).toMatchObject({
      code: 'unreachable',
      status: 503,
      mayHaveRun: false,
      member: 'a',
      cause: { message: 'unreachable' },
    });
    const { error } = setup({ a: inTurn(fault('reset'), fault('unreachable')) }).run();
    expect(error).toMatchObject({ code: 'failed_after_send', status: 502, mayHaveRun: true });
    expect(error.message).not.toContain('a:80');
  });
});
