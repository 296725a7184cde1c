import { describe, expect, it } from 'vitest';
import { GatewaySimulation } from './simulation/simulation.ts';

/** HANDOFF_SCALE=50 runs fifty times as many schedules. HANDOFF_SEED=n runs that one, and prints what happens in it. */
const SCALE = Number(process.env.HANDOFF_SCALE ?? 1);
const SEED = process.env.HANDOFF_SEED;

async function simulate(count, scenario) {
  const seeds = SEED ? [Number(SEED)] : Array.from({ length: Math.ceil(count * SCALE) }, (_, i) => i);
  const violations = [];
  const counts = {};
  for (const seed of seeds) {
    const sim = await new GatewaySimulation(seed, { ...scenario, trace: SEED ? console.log : undefined }).run();
    violations.push(...sim.violations.slice(0, 3).map((violation) => `${violation} (seed ${seed})`));
    for (const [name, n] of Object.entries(sim.counts)) counts[name] = (counts[name] ?? 0) + n;
    await new Promise(setImmediate);
  }
  const kinds = [...new Set(violations.map((violation) => violation.split(':')[0]))];
  return {
    violations: violations.slice(0, 8),
    kinds,
    happened: Object.keys(counts).filter((name) => counts[name] > 0),
  };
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
