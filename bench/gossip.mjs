// Gossip's failure detection in real processes beside serf, and at scale in a simulation. Exits 1 on a missed target.
//   --only processes|simulation   --rounds 5   --sizes 10,100,1000   --quick (the simulation of 10 nodes)
import { parseArgs } from 'node:util';
import { benchProcesses } from './gossip/processes.mjs';
import { benchSimulation } from './gossip/simulation.mjs';

const { values } = parseArgs({
  options: {
    only: { type: 'string' },
    rounds: { type: 'string', default: '5' },
    sizes: { type: 'string', default: '10,100,1000' },
    quick: { type: 'boolean' },
  },
});
const { only, rounds, sizes } = values.quick ? { ...values, only: 'simulation', sizes: '10' } : values;

function refuse(problem) {
  console.error(problem);
  process.exit(2);
}

function count(flag, text, least, most) {
  if (/^\d+$/.test(text) && text >= least && text <= most) return Number(text);
  refuse(`${flag} takes whole numbers from ${least} to ${most}, not "${text}"`);
}

if (![undefined, 'processes', 'simulation'].includes(only)) refuse('--only takes "processes" or "simulation"');
const roundCount = count('--rounds', rounds, 1, 20);
const sizeList = sizes.split(',').map((size) => count('--sizes', size, 5, 2_000));

const misses = [
  ...(only === 'simulation' ? [] : await benchProcesses(roundCount)),
  ...(only === 'processes' ? [] : await benchSimulation(sizeList)),
];
console.log(misses.length === 0 ? 'Every target is met.' : misses.map((miss) => `Missed: ${miss}`).join('\n'));
process.exitCode = misses.length === 0 ? 0 : 1;
