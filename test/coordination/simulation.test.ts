import { describe, expect, it } from 'vitest';
import { happened, kindsOf, runSchedules, SCALE } from '../support/schedules.ts';
import { GatewaySimulation } from './simulation/simulation.ts';

async function simulate(count, scenario) {
  const { violations, counts } = await runSchedules(count, (seed, trace) =>
    new GatewaySimulation(seed, { ...scenario, trace }).run(),
  );
  return { violations: violations.slice(0, 8), kinds: kindsOf(violations), happened: happened(counts) };
}

const EVERY_FAULT = ['crash', 'pause', 'cutStore', 'cutPeers', 'isolate', 'outage', 'newcomerAlone', 'drift'];

describe('coordinated gateways, simulated', { timeout: 120_000 * Math.max(SCALE, 1) }, () => {
  it('keep every promise through changes of members and of gateways', async () => {
    const { violations, happened } = await simulate(120, {});
    expect(violations).toEqual([]);
    expect(happened).toEqual(['served', 'held', 'handovers', 'movedStreams', 'unmoved', 'hooks']);
  });

  it.each([
    [['outage', 'drift'], true, 40],
    [['wipe'], false, 10],
  ])('fail no request through %j', async (faults, gatewayChanges, count) => {
    const { violations, happened } = await simulate(count, { faults, gatewayChanges });
    expect(violations).toEqual([]);
    expect(happened).toEqual(expect.arrayContaining(['inOutage', 'handovers']));
  });

  it.each([
    [['crash'], 30],
    [['pause', 'drift'], 30],
    [['cutStore', 'cutPeers', 'isolate', 'drift'], 50],
    [['newcomerAlone', 'drift'], 20],
    [EVERY_FAULT, 80],
    [[...EVERY_FAULT, 'stuck'], 20],
  ])('keep one owner a key, and recover, through %j', async (faults, count) => {
    const { violations, happened } = await simulate(count, { faults });
    expect(violations).toEqual([]);
    expect(happened).toEqual(expect.arrayContaining(['handovers', 'hooks']));
  });

  it('drop and split no session with linger, whichever gateway it has entered by', async () => {
    const { violations, happened } = await simulate(30, { linger: 'keeps', gatewayChanges: false });
    expect(violations).toEqual([]);
    expect(happened).toEqual(expect.arrayContaining(['lingered', 'handovers', 'hooks']));
    const { kinds } = await simulate(5 / SCALE, { linger: 'keeps', gatewayChanges: false, without: 'linger' });
    expect(kinds.sort()).toEqual(['drop', 'split']);
  });

  it.each([[[]], [['outage', 'drift']], [EVERY_FAULT]])(
    'keep their promises when lingering ends at max, through %j',
    async (faults) => {
      const { violations, happened } = await simulate(12, { faults, linger: 'capped' });
      expect(violations).toEqual([]);
      expect(happened).toEqual(expect.arrayContaining(['lingered', 'movedStreams']));
    },
  );

  it('overlap with the wait taken out', async () => {
    expect((await simulate(8 / SCALE, { without: 'wait' })).kinds).toContain('overlap');
  });

  it('overlap with the promise taken out', async () => {
    const { kinds } = await simulate(15 / SCALE, { faults: ['isolate'], without: 'promise' });
    expect(kinds).toContain('overlap');
  });

  it('fail requests in an outage when they ask for no promises', async () => {
    const { kinds } = await simulate(5 / SCALE, { faults: ['outage'], maxOutage: 0, gatewayChanges: false });
    expect(kinds).toContain('failure');
    expect(kinds).not.toContain('overlap');
  });
});
