import { describe, expect, it } from 'vitest';
import { addressOf, FakeCluster, OPTIONS } from '../fake-cluster.ts';

const LEASE = 1000;

/** `a` serves a key of its own on a short lease, beside `b`. */
function setUp() {
  const cluster = new FakeCluster();
  const [a, b] = ['a', 'b'].map((name) => cluster.start(name, { fenced: true }));
  for (const node of [a, b]) node.setView('ab', { revision: 2 });
  a.controller.setLease(LEASE);
  b.controller.setLease(1e9);
  cluster.clock.advance(50);
  const [key] = cluster.keys('ab', 'a', 'b', 'b');
  return { cluster, clock: cluster.clock, a, b, key, open: a.enter(key) };
}

describe('with a lease', () => {
  it('a member serves nothing before its first', () => {
    const cluster = new FakeCluster();
    const a = cluster.start('a', { fenced: true });
    a.setView('a', { revision: 1 });
    const attempt = a.enter('key');
    cluster.clock.advance(100);
    expect(attempt.state).toBe('waiting');
    a.controller.setLease(LEASE);
    expect(attempt.state).toBe('open');
  });

  it('a member cuts what is open when it runs out', () => {
    const { clock, a, key, open } = setUp();
    clock.advance(LEASE);
    expect([open.state, a.enter(key).state]).toEqual(['cut', 'misdirected']);
    expect(new Set(a.events.lost.map(({ reason }) => reason))).toEqual(new Set(['expired']));
  });

  it('a member admits nothing just before it runs out, but lets what is open finish', () => {
    const { clock, a, key, open } = setUp();
    clock.advance(0.9 * LEASE - clock.now());
    expect([open.state, a.enter(key).state]).toEqual(['open', 'misdirected']);
    a.controller.setLease(2 * LEASE);
    expect([open.state, a.enter(key).state]).toEqual(['open', 'open']);
  });

  it('a member that wakes from a pause admits nothing, even before its timers have run', () => {
    const { clock, a, key } = setUp();
    clock.time = LEASE;
    expect(a.enter(key).state).toBe('misdirected');
  });

  it('an owner out of reach is waited for, past the timeout, until its record is gone', () => {
    const { cluster, clock, b, key, open } = setUp();
    cluster.hosts.delete(addressOf('a'));
    b.setView('b', { others: { a: 'leave' }, revision: 3 });
    const waiter = b.enter(key);
    clock.advance(3 * OPTIONS.timeout);
    expect(waiter.state).toBe('waiting');
    b.setView('b', { revision: 4 });
    expect(waiter.state).toBe('open');
    expect(waiter.epoch).toBeGreaterThan(open.epoch);
  });
});
