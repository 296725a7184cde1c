import { describe, expect, test } from 'vitest';
import { Admission } from '../../src/policies/admission.ts';
import { KeyedRateLimit } from '../../src/policies/rate-limit.ts';
import { HotKeys } from '../../src/telemetry/hot-keys.ts';
import { FakeClock } from '../support/fake-clock.ts';
import { seededRandom } from '../support/random.ts';
import { policyDeps, times } from './setup.ts';

const admitted = (count, enter) => times(count, enter).filter((refusal) => refusal === undefined).length;

describe('admission', () => {
  function setup(given) {
    const deps = policyDeps();
    const admission = new Admission(deps);
    const limits = { inflight: 0, eventLoopLag: 0, ...given };
    admission.configure(limits);
    return { ...deps, admission, limits, enter: () => admission.enter() };
  }

  test('without limits all are admitted, and no timer runs', () => {
    const { enter, clock } = setup();
    expect([admitted(1000, enter), clock.pending]).toEqual([1000, 0]);
  });

  test('inflight is capped, with one error object for every refusal', () => {
    const { enter, admission, log } = setup({ inflight: 2 });
    expect(admitted(3, enter)).toBe(2);
    expect(log.of('shed')).toEqual([{ reason: 'inflight' }]);
    expect(enter()).toMatchObject({ code: 'overloaded', status: 503 });
    expect(enter()).toBe(enter());
    admission.leave();
    expect(admitted(3, enter)).toBe(1);
  });

  test.each([1, 3, 7, 1000, 30_000])('a rate of %d allows its burst and then its rate', (rate) => {
    const { enter, clock, admission, limits } = setup({ rate: { rate, burst: rate } });
    clock.advance(1e9);
    expect(admitted(rate + 5, enter)).toBe(rate);
    expect(enter()).toMatchObject({ code: 'rate_limited', status: 429, retryAfter: 1 });
    admission.configure(structuredClone(limits));
    expect(admitted(5, enter)).toBe(0);
    clock.advance(1000);
    expect(admitted(rate + 5, enter)).toBe(rate);
  });

  test.each([
    [40, 100],
    [100, 50],
    [500, 10],
  ])('with a limit of 50 ms, a lag of %d ms admits %d in 100, until it is over', (lag, share) => {
    const { enter, clock } = setup({ eventLoopLag: 50 });
    for (let i = 0; i < 40; i++) {
      enter();
      clock.time += 10 + lag;
      clock.step();
    }
    expect(admitted(100, enter)).toBe(share);
    clock.advance(200);
    expect(clock.pending).toBe(0);
    expect(admitted(100, enter)).toBe(100);
  });

  test('close leaves no timer', () => {
    const { enter, admission, clock } = setup({ eventLoopLag: 50 });
    enter();
    admission.close();
    enter();
    expect(clock.pending).toBe(0);
  });
});

describe('a rate limit by key', () => {
  function setup(config) {
    const deps = policyDeps();
    return { ...deps, limit: new KeyedRateLimit({ rate: 0.1, burst: 2, maxKeys: 100, ...config }, deps) };
  }

  test('each id has its own bucket, and Retry-After is when the next is due', () => {
    const { limit, clock, log } = setup();
    expect([admitted(3, () => limit.take('a')), admitted(2, () => limit.take('b'))]).toEqual([2, 2]);
    expect(log.of('rateLimited')).toEqual([{ scope: 'key', retryAfter: 10 }]);
    clock.advance(6500);
    expect(limit.take('a').retryAfter).toBe(4);
    clock.advance(4000);
    expect(admitted(3, () => limit.take('a'))).toBe(1);
  });

  test('long ids that differ at the end are told apart', () => {
    const { limit } = setup();
    expect(admitted(10, (i) => limit.take('x'.repeat(4096) + (i % 2)))).toBe(4);
  });

  test('a flood of ids stays within maxKeys, and frees nobody', () => {
    const { limit } = setup();
    admitted(2, () => limit.take('greedy'));
    expect(admitted(5000, (i) => limit.take(`id ${i}`))).toBe(5000);
    expect([limit.size, limit.take('greedy').code]).toEqual([100, 'rate_limited']);
  });
});

describe('hot keys', () => {
  test('light traffic is counted exactly', () => {
    const hot = new HotKeys(2, new FakeClock());
    for (const key of 'abacabad') hot.count(key);
    expect(hot.top()).toEqual([
      { key: 'a', count: 4 },
      { key: 'b', count: 2 },
    ]);
  });

  test('among 50,000 keys it finds the hot ones in fixed memory, and follows a change', () => {
    const clock = new FakeClock();
    const random = seededRandom(1);
    const hot = new HotKeys(3, clock, random);
    const keys = times(50_000, String);
    const traffic = (seconds, [first, second, third]) => {
      for (let i = 0; i < seconds * 20_000; i++) {
        clock.time += 0.05;
        const rest = i % 100 === 2 ? third : keys[Math.floor(random() * keys.length)];
        hot.count(i % 10 === 0 ? first : i % 20 === 1 ? second : rest);
      }
      return hot.top().map(({ key }) => key);
    };
    expect(traffic(10, 'abc')).toEqual(['a', 'b', 'c']);
    // 2,000 a second for one half-life.
    expect(hot.top()[0].count / (2000 * (5 / Math.LN2))).toBeCloseTo(1, 0.6);
    expect(traffic(40, 'xyz')).toEqual(['x', 'y', 'z']);
    expect(hot.tracked).toBeLessThanOrEqual(512);
    clock.advance(300_000);
    expect(hot.top()).toEqual([]);
  });
});
