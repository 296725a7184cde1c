// Simulated clusters of one size, one for each seed, in a worker thread. All times are simulated.
import { parentPort, workerData } from 'node:worker_threads';
import { Gossip } from '../../dist/membership/swim/gossip.js';
import { Cluster } from '../../test/membership/swim/simulation/cluster.mjs';
import { importFromTests } from '../lib/test-support.mjs';

/** The nonce and the tag. The simulation runs without a secret, so they are added. */
const SEAL_BYTES = 28;
const START_SPACING = 10;
const SETTLE = 3_000;
const LOSS = 0.1;
/** Longer than a suspicion lasts, or no slow node could be wrong. */
const LAG = 12_000;
/** For the verdicts of slow nodes to run their course at the others. */
const AFTERMATH = 7_000;

const { FakeClock } = await importFromTests('support/fake-clock');
const { seededRandom } = await importFromTests('support/random');
const { size, seeds, lifeguard, slow, seconds } = workerData;

/** What each node sends in a second, on average, during `work`. */
async function traffic(cluster, work) {
  const read = () => [cluster.total('messagesOut'), cluster.total('bytesOut'), cluster.clock.time];
  const before = read();
  await work();
  const [messages, bytes, ms] = read().map((value, at) => value - before[at]);
  const nodeSeconds = (cluster.nodes.length * ms) / 1_000;
  return { messages: messages / nodeSeconds, bytes: (bytes + SEAL_BYTES * messages) / nodeSeconds };
}

async function convergence(cluster) {
  const idle = await traffic(cluster, () => cluster.run(5_000));
  const join = await cluster.grow(1);
  await cluster.run(SETTLE);
  const crashed = cluster.nodes.at(-1);
  cluster.kill(crashed);
  const crash = await cluster.seen(crashed, 'faulty');
  await cluster.grow(1);
  await cluster.run(SETTLE);
  const silent = cluster.nodes.at(-1);
  silent.host.unplugged = true;
  const silence = await cluster.seen(silent, 'faulty');
  cluster.kill(silent);
  await cluster.run(SETTLE);
  return { idle, join, crash, silence };
}

async function trouble(cluster) {
  const slowNodes = cluster.nodes.slice(-slow);
  const names = new Set(slowNodes.map(({ name }) => name));
  cluster.deaths = [];
  cluster.network.loss = LOSS;
  const troubled = await traffic(cluster, () => cluster.slowDown(slowNodes, LAG, seconds * 1_000));
  await cluster.run(AFTERMATH);
  const wrong = cluster.deaths.filter(({ name }) => !names.has(name));
  return { troubled, falseDeaths: wrong.length, atHealthy: wrong.filter(({ by }) => !names.has(by.name)).length };
}

const results = [];
for (let seed = 1; seed <= seeds; seed++) {
  const cluster = new Cluster({ Gossip, clock: new FakeClock(), random: seededRandom(seed), lifeguard });
  const form = await cluster.grow(size, START_SPACING);
  await cluster.run(SETTLE);
  results.push({ form, ...(lifeguard ? await convergence(cluster) : {}), ...(await trouble(cluster)) });
}
parentPort.postMessage(results);
