import { benchProcesses } from './gossip/processes.mjs';
import { benchSimulation } from './gossip/simulation.mjs';
import { readFlags } from './lib/flags.mjs';
import { createReport } from './lib/report.mjs';

const PARTS = ['processes', 'simulation'];
const SIZES = ['10', '100', '1000'];

const flags = readFlags(
  `Measures how soon gossip finds a failure: in real processes beside serf, and at scale in a simulation.
Exits 1 on a missed target.`,
  {
    parts: [PARTS, 'what to measure', PARTS],
    rounds: [5, 'clusters of real processes for each program, which run side by side', 20],
    sizes: [SIZES, 'simulated nodes', SIZES],
  },
);

const report = createReport(flags);
if (flags.parts.includes('processes')) await benchProcesses(report, Math.ceil(flags.rounds));
if (flags.parts.includes('simulation')) await benchSimulation(report, flags.sizes.map(Number));
process.exitCode = report.missed().length === 0 ? 0 : 1;
