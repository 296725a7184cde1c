import { describe, expect, it } from 'vitest';
import { addressOf, FakeCluster, OPTIONS } from './fake-cluster.ts';

const states = (attempts) => attempts.map(({ state }) => state);

/** `a` owns everything, and `join` brings in `b`. Behind a gateway, one gate stands before both. */
function setUp(role, { spec, options } = {}) {
  const cluster = new FakeCluster(spec);
  const old = cluster.start(role === 'member' ? 'a' : undefined, { options });
  const next = role === 'member' ? cluster.start('b', { options }) : old;
  old.setView('a');
  cluster.clock.advance(10);
  const join = () => {
    for (const node of new Set([old, next])) node.setView('ab');
    cluster.clock.advance(50);
  };
  const [moving, staying] = ['b', 'a'].map((to) => cluster.keys('a', 'a', 'ab', to));
  return { cluster, clock: cluster.clock, old, next, join, moving, staying };
}

describe.each(['member', 'gateway'])('a handoff at a %s', (role) => {
  it.each([{}, { shards: 64 }, { algorithm: 'rendezvous' }])('waits key by key on %j', (spec) => {
    const { clock, old, next, join, moving, staying } = setUp(role, { spec });
    const [slow, quick] = [old.enter(moving[0], 'a'), old.enter(moving[1], 'a')];
    join();
    const after = moving.slice(0, 3).map((key) => next.enter(key, 'b'));
    expect(states([...after, old.enter(staying[0], 'a')])).toEqual(['waiting', 'waiting', 'open', 'open']);

    quick.permit.leave();
    clock.advance(50);
    expect(states(after)).toEqual(['waiting', 'open', 'open']);
    slow.permit.leave();
    clock.advance(50);
    expect(states(after)).toEqual(['open', 'open', 'open']);
    expect(next.events.handoff).toEqual([{ ring: 'default', duration: expect.any(Number) }]);
  });

  it('holds no more than the queue takes, and makes room when a waiter leaves', () => {
    const { clock, old, next, join, moving } = setUp(role, { options: { queue: 2 } });
    const open = old.enter(moving[0], 'a');
    join();
    const attempts = [1, 2, 3].map(() => next.enter(moving[0], 'b'));
    expect(states(attempts)).toEqual(['waiting', 'waiting', 'overloaded']);
    expect(next.enter(moving[1], 'b').state).toBe('open');

    attempts[0].permit.leave();
    attempts.push(next.enter(moving[0], 'b'));
    open.permit.leave();
    clock.advance(50);
    expect(states(attempts)).toEqual(['waiting', 'open', 'overloaded', 'open']);
    expect(next.gate.waiting).toBe(0);
  });

  it('cuts at the timeout what is open on moved keys, and says so once', () => {
    const { clock, old, next, join, moving, staying } = setUp(role);
    const before = [moving[0], moving[1], staying[0]].map((key) => old.enter(key, 'a'));
    join();
    const waiter = next.enter(moving[0], 'b');
    clock.advance(OPTIONS.timeout - 100);
    expect(states([...before, waiter])).toEqual(['open', 'open', 'open', 'waiting']);
    expect(old.events.handoffTimeout).toEqual([]);

    clock.advance(200);
    expect(states([...before, waiter])).toEqual(['cut', 'cut', 'open', 'open']);
    clock.advance(OPTIONS.timeout);
    expect(old.events.handoffTimeout).toEqual([{ ring: 'default', side: 'release', waitingFor: [] }]);
  });

  it('ends exactly the moved streams, spread over the grace', () => {
    const { clock, old, join, moving, staying } = setUp(role);
    const [moved, kept] = [moving, staying].map((keys) => keys.map((key) => old.enter(key, 'a')));
    for (const { permit } of [...moved, ...kept]) permit.markStream();
    join();
    clock.advance(OPTIONS.streamGrace / 2);
    expect(new Set(states(moved))).toEqual(new Set(['moved', 'open']));
    clock.advance(OPTIONS.streamGrace / 2);
    expect(new Set(states(moved))).toEqual(new Set(['moved']));
    clock.advance(2 * OPTIONS.timeout);
    expect(new Set(states(kept))).toEqual(new Set(['open']));
  });

  it('sends a waiter back when its key moves on', () => {
    const { old, next, join, moving } = setUp(role);
    old.enter(moving[0], 'a');
    join();
    const waiter = next.enter(moving[0], 'b');
    next.setView('a');
    expect(waiter.state).toBe('misdirected');
  });
});

it('does not send a joining node the members that it knows already', () => {
  const { cluster, old, next } = setUp('member');
  old.setView('acd');
  next.setView('abcd');
  const { ask } = cluster.asks.at(-1);
  const replies = [];
  for (const known of [ask.known, []]) old.controller.receive({ ...ask, known }, false, (reply) => replies.push(reply));
  expect(replies.map(({ referrals }) => referrals)).toEqual([[], ['c', 'd'].map(addressOf)]);
});

describe('a previous owner', () => {
  /** `b` takes over from `a`, which is `host`. */
  function takeOver(host, view) {
    const cluster = new FakeCluster();
    const [a, b] = ['a', 'b'].map((name) => cluster.start(name));
    for (const node of [a, b]) node.setView('ab');
    cluster.clock.advance(50);
    if (host === 'gone') cluster.hosts.delete(addressOf('a'));
    if (host === 'silent') cluster.hosts.set(addressOf('a'), 'silent');
    const [key] = cluster.keys('ab', 'a', 'b', 'b');
    const open = a.enter(key);
    b.setView('b', view);
    const waiter = b.enter(key);
    cluster.clock.advance(50);
    return { clock: cluster.clock, a, b, key, open, waiter };
  }
  const TIMED_OUT = [{ ring: 'default', side: 'acquire', waitingFor: [addressOf('a')] }];

  it('refuses new work on a key that has moved', () => {
    const { old, join, moving } = setUp('member');
    join();
    expect(old.enter(moving[0]).state).toBe('misdirected');
  });

  it.each([
    ['gone', undefined],
    ['silent', { others: { a: 'faulty' } }],
  ])('is not waited for when it is %s and the list says %j', (host, view) => {
    const { b, waiter } = takeOver(host, view);
    expect([waiter.state, b.events.handoffTimeout]).toEqual(['open', []]);
  });

  it('is waited for, when silent, until it is declared faulty', () => {
    const { b, waiter } = takeOver('silent');
    expect(waiter.state).toBe('waiting');
    b.setView('b', { others: { a: 'faulty' } });
    expect(waiter.state).toBe('open');
  });

  it('is waited for, when silent, until the timeout', () => {
    const { clock, b, waiter } = takeOver('silent');
    clock.advance(OPTIONS.timeout - 100);
    expect(waiter.state).toBe('waiting');
    clock.advance(1100);
    expect([waiter.state, b.events.handoffTimeout]).toEqual(['open', TIMED_OUT]);
  });

  it('is made to let go when it never hears of the change, and the key is at one of them at a time', () => {
    const { clock, a, b, key, open, waiter } = takeOver('alive');
    clock.advance(OPTIONS.timeout);
    expect(states([open, waiter])).toEqual(['cut', 'open']);
    expect(b.events.handoffTimeout).toEqual(TIMED_OUT);
    expect(a.events.lost[0].reason).toBe('forced');

    for (let i = 0; i < 300; i++) {
      const attempts = [a, b].map((node) => node.enter(key));
      expect(states(attempts)).not.toEqual(['open', 'open']);
      for (const { permit } of attempts) permit.leave();
      clock.advance(200);
    }
  });

  it('has its requests cut at once by a gateway that learns of its death', () => {
    const { clock, old, moving } = setUp('gateway');
    const open = old.enter(moving[0], 'a');
    old.setView('b', { others: { a: 'faulty' } });
    const waiter = old.enter(moving[0], 'b');
    clock.advance(1);
    expect(states([open, waiter])).toEqual(['cut', 'open']);
  });
});

it('a member asks a peer that has just restarted, though late news of its earlier process calls it faulty', () => {
  const cluster = new FakeCluster();
  const { clock } = cluster;
  const a = cluster.start('a');
  const startB = () => {
    const b = cluster.start('b');
    for (const node of [a, b]) node.setView('ab');
    clock.advance(50);
    return b;
  };
  startB().controller.close();
  const [key] = cluster.keys('ab', 'b', 'a', 'a');
  const open = startB().enter(key);
  a.setView('a', { others: { b: 'faulty' } });
  const waiter = a.enter(key);
  clock.advance(50);
  expect(states([open, waiter])).toEqual(['open', 'waiting']);
});
