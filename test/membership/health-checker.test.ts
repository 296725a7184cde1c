import { describe, expect, test } from 'vitest';
import { HealthChecker } from '../../src/membership/health-checker.ts';
import { FakeClock } from '../support/fake-clock.ts';

function checker(probe, assume = 'up') {
  const clock = new FakeClock();
  const health = new HealthChecker({ interval: 1000, rise: 2, fall: 3, probe, clock, assume });
  const changes = [];
  health.on('change', (change) => changes.push(change));
  return { health, clock, changes };
}

describe('HealthChecker', () => {
  test.each([
    ['up', '-+-++', '----+'],
    ['down', '+--+---+', '++++++--'],
  ])('assuming %s, the results %s give %s', async (assume, results, states) => {
    const rest = [...results];
    const probe = async () => (rest.shift() === '+' ? undefined : Promise.reject(new Error('refused')));
    const { health, clock, changes } = checker(probe, assume);
    health.watch(['h:1']);
    expect(health.isUp('h:1')).toBe(assume === 'up');
    let seen = '';
    for (const _ of results) {
      await clock.advanceAsync(seen === '' ? 0 : 1000);
      seen += health.isUp('h:1') ? '+' : '-';
    }
    expect(seen).toBe(states);
    expect(changes).toHaveLength(2);
    expect(changes).toContainEqual({ address: 'h:1', up: false, reason: 'refused' });
  });

  test('an address that stays keeps its state, and the late result of one that went is dropped', async () => {
    const open = [];
    const { health, clock, changes } = checker(() => new Promise((_, reject) => open.push(reject)));
    health.watch(['stays:1', 'goes:1']);
    health.watch(['stays:1']);
    for (const reject of open) reject(new Error('down'));
    await clock.advanceAsync(0);
    health.watch(['stays:1']);
    expect([open.length, health.isUp('stays:1'), changes.length]).toEqual([2, false, 1]);
    health.close();
    health.watch(['new:1']);
    expect([open.length, clock.pending]).toEqual([2, 0]);
  });

  test('at most 256 probes are open, and the rest take their turn', async () => {
    const open = [];
    const { health, clock } = checker(() => new Promise((resolve) => open.push(resolve)));
    health.watch(Array.from({ length: 300 }, (_, n) => `h:${n}`));
    await clock.advanceAsync(5000);
    expect(open).toHaveLength(256);
    for (const resolve of open) resolve();
    await clock.advanceAsync(0);
    expect(open).toHaveLength(300);
  });
});
