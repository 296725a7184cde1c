import { describe, expect, test } from 'vitest';
import { NO_FLIGHT } from '../../src/forward/transport.ts';
import { BreakerTransport } from '../../src/interceptors/breaker-transport.ts';
import { answer, fault, hang, headOnly, member } from '../forward/rig.ts';
import { policyDeps, setup, tally, times } from '../policies/setup.ts';

const down = fault('unreachable');
const exclusive = { ownership: 'exclusive' };

test("with both off, BreakerTransport hands back the inner transport's flight", () => {
  const breakers = new BreakerTransport({ send: () => NO_FLIGHT }, policyDeps());
  expect(breakers.send({ request: { policy: {} } })).toBe(NO_FLIGHT);
});

describe('the circuit breaker', () => {
  const withBreaker = (breaker) =>
    setup({ breaker: { failures: 3, cooldown: '2s', ...breaker }, retry: { maxRetries: 0, onStatus: 429 } }, exclusive);

  /** The owner of `k` has failed three times, and now does `act`. */
  function opened(act, breaker) {
    const rig = withBreaker(breaker).script(down);
    times(3, () => rig.run());
    rig.transport.sent.length = 0;
    return rig.script(act);
  }

  test('while open it fails at once, and neither sends nor moves the key', () => {
    const { run, transport, order, log } = opened(answer());
    expect(run().error).toMatchObject({ code: 'unreachable', retryAfter: 2, mayHaveRun: false, member: order[0] });
    expect([transport.sent, log.of('breakerOpened')]).toEqual([[], [{ member: order[0] }]]);
  });

  test.each([
    ['resets', fault('reset'), {}, true],
    ['timeouts', hang, {}, true],
    ['503s', answer(503), {}, true],
    ['statuses of retry.onStatus', answer(429), {}, true],
    ['500s', answer(500), {}, false],
    ["a peer's 421s", fault('misdirected'), {}, false],
    ['timeouts of a client that allows little time', hang, { timeout: 5 }, false],
  ])('%s', (_what, act, request, opens) => {
    const { run, log } = withBreaker().script(act);
    times(3, () => run(request));
    expect(log.names()).toEqual(opens ? ['breakerOpened'] : []);
  });

  test('only failures in a row count', () => {
    const { run, script, log } = withBreaker();
    for (const act of [down, down, answer(), down, down]) script(act) && run();
    expect(log.names()).toEqual([]);
  });

  test.each([
    [answer(), 'breakerClosed', 'ok'],
    [down, 'breakerOpened', 'unreachable'],
  ])('after the cooldown only the probes pass, and their result decides (%#)', (result, event, end) => {
    const { send, run, clock, transport, log, script } = opened(hang, { probes: 2 });
    clock.advance(2000);
    times(5, () => send());
    expect(transport.sent).toHaveLength(2);
    result(transport.sent[0].attempt);
    script(answer());
    expect([run().ends, log.names()]).toEqual([[end], ['breakerOpened', 'breakerHalfOpen', event]]);
  });

  test.each([
    ['is cancelled', hang, ({ handle }) => handle.cancel()],
    ['has a response that goes on', headOnly, () => {}],
    ['is a stream without a head', hang, ({ handle }, clock) => handle.markStream() ?? clock.advance(2000)],
  ])('a probe that %s keeps nobody out', (_what, act, then) => {
    const { send, run, clock, script } = opened(act);
    clock.advance(2000);
    then(send(), clock);
    script(answer());
    expect(run().ends).toEqual(['ok']);
  });

  test('a slow success from before it opened does not close it', () => {
    const { send, run, script, transport } = withBreaker().script(hang);
    send();
    script(down);
    times(3, () => run());
    answer()(transport.sent[0].attempt);
    expect(run().error.message).toMatch(/breaker is open/);
  });

  test.each([
    ['a new address', (rig) => rig.setMembers([{ ...member(rig.order[0]), address: 'new:80' }])],
    ['leaving the ring', (rig) => rig.breakers.retain(new Set())],
  ])('%s gives a member a fresh start', (_what, change) => {
    const rig = opened(answer());
    change(rig);
    expect(rig.run().ends).toEqual(['ok']);
  });

  test('on a preferred ring an open breaker is passed over', () => {
    const { run, transport, order } = setup({ breaker: { failures: 3 } }).script(down);
    times(20, () => run());
    expect(tally(transport.names)).toEqual({ [order[0]]: 3, [order[1]]: 20 });
  });
});

describe('the cap for each member', () => {
  function capped(act) {
    const rig = setup({}, exclusive).script(act);
    rig.breakers.memberInflight = 2;
    return rig;
  }

  test("a hung member is refused more, and the others' keys are served", () => {
    const { send, orderOf, order, log } = capped(hang);
    const sinks = times(3, () => send());
    expect(sinks[2].error).toMatchObject({ code: 'overloaded', mayHaveRun: false, retryAfter: 1 });
    expect(log.of('shed')).toEqual([{ reason: 'memberInflight', member: order[0] }]);
    expect(send({ keys: [times(50, String).find((key) => orderOf(key)[0] !== order[0])] }).ends).toEqual(['ok']);
    sinks[0].handle.cancel();
    expect(send().ends).toEqual([]);
  });

  test('streams count only until they are answered', () => {
    const { send, transport } = capped(hang);
    const open = () => send().handle.markStream();
    times(3, open);
    expect(transport.sent).toHaveLength(2);
    for (const { attempt } of transport.sent) headOnly(attempt);
    times(3, open);
    expect(transport.sent.map(({ stream }) => stream)).toEqual([true, true, true, true]);
  });

  test('a transport that throws uses up nothing', () => {
    const { run } = capped(() => JSON.parse('{'));
    expect(tally(times(5, () => run().ends[0]))).toEqual({ bad_request: 5 });
  });
});

describe('the retry budget', () => {
  /** A hundred requests a second for ten seconds. */
  function load({ send, clock }) {
    const sinks = times(1000, (i) => {
      clock.advance(10);
      return send({ keys: [`key ${i}`] });
    });
    clock.advance(10_000);
    return tally(sinks.map(({ ends }) => ends[0]));
  }

  test('an outage adds no more than the ratio and the minimum', () => {
    const rig = setup({ retryBudget: { ratio: 0.2, minPerSecond: 5 } }, exclusive);
    rig.acts['*'] = down;
    expect(load(rig)).toEqual({ unreachable: 1000 });
    expect(rig.transport.sent.length).toBeGreaterThan(1200);
    expect(rig.transport.sent.length).toBeLessThanOrEqual(1000 + 200 + 5 * 12);
    expect(rig.log.of('retryBudgetSpent').length).toBeGreaterThan(900);
  });

  test('what good times earn fades', () => {
    const rig = setup({ retryBudget: { minPerSecond: 0 } }, exclusive);
    load(rig);
    expect(rig.script(down).run().attempts).toBe(7);
    rig.clock.advance(60_000);
    expect(rig.run().attempts).toBe(1);
  });

  test('one dead member of a preferred ring fails no request', () => {
    expect(load(setup({ retryBudget: { ratio: 0, minPerSecond: 0 } }).script(down))).toEqual({ ok: 1000 });
  });
});
