import { describe, expect, it } from 'vitest';
import { happened, kindsOf, runSchedules, SCALE } from '../support/schedules.ts';
import { Simulation } from './simulation/simulation.ts';

const simulate = (count, scenario) =>
  runSchedules(count, (seed, trace) => new Simulation(seed, { ...scenario, trace }).run());

describe('handoff, simulated', { timeout: 120_000 * Math.max(SCALE, 1) }, () => {
  it.each([
    ['gateway', 400, []],
    ['list', 350, ['hooks']],
    ['gossip', 350, ['hooks']],
    ['etcd', 350, ['hooks']],
  ])('keeps every promise through planned changes: %s', async (setup, count, more) => {
    const { violations, counts } = await simulate(count, { setup });
    expect(violations.slice(0, 5)).toEqual([]);
    expect(happened(counts).sort()).toEqual(['served', 'held', 'handovers', 'movedStreams', 'unmoved', ...more].sort());
  });

  it.each([
    ['gateway', ['stuck', 'addWorker'], 80],
    ['list', ['stuck'], 60],
    ['gossip', ['crash', 'addWorker'], 100],
    ['etcd', ['crash'], 60],
    ['etcd', ['crash', 'partition', 'pause', 'stuck'], 250],
  ])('keeps one owner a key with %s through %j', async (setup, faults, count) => {
    const { violations, counts } = await simulate(count, { setup, faults });
    expect(violations.slice(0, 5)).toEqual([]);
    expect(counts.handovers).toBeGreaterThan(0);
    if (faults.includes('stuck')) expect(counts.cuts).toBeGreaterThan(0);
  });

  it('keeps every promise through one change at a time when asks are not trusted', async () => {
    const { violations } = await simulate(40, { setup: 'gossip', trusted: false });
    expect(violations.slice(0, 5)).toEqual([]);
  });

  it('may overlap without etcd under partitions and pauses, but always recovers', async () => {
    const { violations } = await simulate(80, { setup: 'gossip', faults: ['partition', 'pause'] });
    expect(kindsOf(violations)).toEqual(['overlap']);
  });

  describe('with linger', () => {
    it.each(['gateway', 'list', 'gossip', 'etcd'])(
      'drops and splits no session through planned changes: %s',
      async (setup) => {
        const { violations, counts } = await simulate(50, { setup, linger: 'keeps' });
        expect(violations.slice(0, 5)).toEqual([]);
        expect(happened(counts)).toEqual(expect.arrayContaining(['lingered', 'handovers']));
        expect(counts.passedOn > 0).toBe(setup !== 'gateway');
      },
    );

    it.each([
      ['gateway', []],
      ['list', []],
      ['gossip', ['crash', 'addWorker']],
      ['etcd', ['crash', 'partition', 'pause', 'stuck']],
    ])('keeps one owner a key when lingering ends at max, with %s through %j', async (setup, faults) => {
      const { violations, counts } = await simulate(30, { setup, faults, linger: 'capped' });
      expect(violations.slice(0, 5)).toEqual([]);
      expect(happened(counts)).toEqual(expect.arrayContaining(['lingered', 'movedStreams']));
    });

    it.each(['gateway', 'gossip'])('drops and splits sessions with it taken out: %s', async (setup) => {
      const { violations } = await simulate(6 / SCALE, { setup, linger: 'keeps', withoutLinger: true });
      expect(kindsOf(violations).sort()).toEqual(['drop', 'split']);
    });
  });

  describe('with the real etcd source', () => {
    const setup = 'outage';
    const CUTS = ['outage', 'cutFromEtcd', 'oneWayPartition', 'partition', 'newcomerWhileCutOff'];

    it('keeps every promise through planned changes', async () => {
      const { violations, counts } = await simulate(10, { setup });
      expect(violations.slice(0, 5)).toEqual([]);
      expect(counts.handovers).toBeGreaterThan(0);
    });

    it.each([[['outage', 'cutFromEtcd']], [['dataLoss', 'outage']]])(
      'fails no request, holds none and moves no key through %j',
      async (faults) => {
        const { violations, counts } = await simulate(12, { setup, faults, harmless: true });
        expect(violations.slice(0, 5)).toEqual([]);
        expect(counts.servedOnPromises).toBeGreaterThan(0);
      },
    );

    it.each([
      [[...CUTS, 'pause', 'crash', 'hostDies', 'crashAll'], 40, false],
      [['dataLoss', 'cutFromEtcd', 'crash'], 10, true],
    ])('keeps one owner a key, and recovers, through %j', async (faults, count, onlyFaults) => {
      const { violations, counts } = await simulate(count, { setup, faults, onlyFaults });
      expect(violations.slice(0, 5)).toEqual([]);
      expect(happened(counts)).toEqual(expect.arrayContaining(['handovers', 'servedOnPromises']));
    });

    it.each([
      ['promise', 'cutFromEtcd'],
      ['wait', 'newcomerWhileCutOff'],
    ])('overlaps with the %s taken out', async (without, fault) => {
      const { violations } = await simulate(15 / SCALE, { setup, faults: [fault], onlyFaults: true, without });
      expect(kindsOf(violations)).toContain('overlap');
    });
  });

  it.each(['gateway', 'list', 'gossip', 'etcd'])('fails with the gate taken out: %s', async (setup) => {
    const { violations } = await simulate(15 / SCALE, { setup, withoutGate: true });
    expect(kindsOf(violations)).toEqual(expect.arrayContaining(['overlap', 'stream']));
  });
});
