import { describe, expect, it } from 'vitest';
import { FakeCluster, OPTIONS } from '../fake-cluster.ts';

/** `a` holds all four shards and leaves, and `b` takes them. */
async function handOver(release, acquire) {
  const cluster = new FakeCluster({ shards: 4 });
  const a = cluster.start('a', { hooks: { release } });
  const b = cluster.start('b', { hooks: { acquire } });
  a.setView('a');
  await cluster.clock.advanceAsync(10);
  const open = a.enter('key');
  const retirement = { over: false };
  a.controller.retire().then(() => Object.assign(retirement, { over: true }));
  b.setView('b', { others: { a: 'leave' } });
  const waiter = b.enter('key');
  await cluster.clock.advanceAsync(50);
  return { clock: cluster.clock, a, b, open, waiter, retirement, shard: cluster.ring('a').position('key') };
}

describe('hooks', () => {
  it('run for each shard after its last request, release before acquire, and before its next request', async () => {
    const calls = [];
    const ends = [];
    const hook = (name) => (change) => new Promise((resolve) => ends.push(resolve) && calls.push([name, change]));
    const { clock, a, open, waiter, retirement, shard } = await handOver(hook('release'), hook('acquire'));
    const endHooks = () => {
      for (const end of ends.splice(0)) end();
      return clock.advanceAsync(50);
    };
    const both = (shards) => [
      ['release', { ring: 'default', shards, reason: 'drain' }],
      ['acquire', { ring: 'default', shards, reason: 'start' }],
    ];
    const idle = [0, 1, 2, 3].filter((each) => each !== shard);

    expect(calls).toHaveLength(1);
    await endHooks();
    await endHooks();
    expect(calls.splice(0)).toEqual(both(idle));

    open.permit.leave();
    await clock.advanceAsync(50);
    expect(retirement.over).toBe(false);
    await endHooks();
    expect([calls, waiter.state, retirement.over]).toEqual([both([shard]), 'waiting', true]);
    await endHooks();
    expect(waiter.state).toBe('open');
    expect(a.events.lost.map(({ shards }) => shards)).toEqual([idle, [shard]]);
  });

  it('are tried again after a failure', async () => {
    const error = new Error('not yet');
    let failures = 2;
    const { clock, b, open, waiter } = await handOver(undefined, () =>
      failures-- > 0 ? Promise.reject(error) : undefined,
    );
    open.permit.leave();
    await clock.advanceAsync(500);
    expect(b.events.hookFailed).toEqual(Array(2).fill({ ring: 'default', hook: 'acquire', error, final: false }));
    expect(waiter.state).toBe('open');
  });

  it('are aborted at the timeout, and the move goes on', async () => {
    const signals = [];
    const { clock, a, open, waiter, retirement } = await handOver(
      (_, signal) => new Promise(() => signals.push(signal)),
    );
    open.permit.leave();
    await clock.advanceAsync(OPTIONS.timeout + 100);
    expect(signals.map(({ aborted }) => aborted)).toEqual([true, true]);
    expect(a.events.hookFailed).toMatchObject(Array(2).fill({ hook: 'release', final: true }));
    expect([waiter.state, retirement.over]).toEqual(['open', true]);
  });
});
