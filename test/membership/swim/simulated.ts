import { test } from 'vitest';
import { Gossip } from '../../../src/membership/swim/gossip.ts';
import { FakeClock } from '../../support/fake-clock.ts';
import { seededRandom } from '../../support/random.ts';
import { Cluster } from './simulation/cluster.mjs';

/** `GOSSIP_SEEDS=200` searches harder. */
const SEEDS = Array.from({ length: Number(process.env.GOSSIP_SEEDS ?? 2) }, (_, index) => index + 1);

/** A test that runs once for each seed. `form(size, setup)` gives a cluster that has formed and gone quiet. */
export function simulate(name, scenario) {
  test.for(SEEDS)(`${name} (seed %i)`, (seed) =>
    scenario(async (size, setup) => {
      const cluster = new Cluster({ Gossip, clock: new FakeClock(), random: seededRandom(seed), ...setup });
      await cluster.grow(size);
      await cluster.run(2_000);
      return cluster;
    }),
  );
}

/** Every later payload of the event, at any of the nodes. */
export function collect(nodes, event) {
  const payloads = [];
  for (const { gossip } of nodes) gossip.on(event, (payload) => payloads.push(payload));
  return payloads;
}

/** Every status that the nodes later show for a member; `removed` if it is dropped from a list. */
export function statusesOf(name, nodes) {
  const statuses = new Set();
  for (const { gossip } of nodes) {
    gossip.on('change', ({ members }) => statuses.add(members.find((one) => one.name === name)?.status ?? 'removed'));
  }
  return statuses;
}

/** Cuts the nodes off from the rest, both ways. Gives a function that mends it. */
export function split(cluster, side) {
  const hosts = new Set(side.map(({ host }) => host));
  cluster.network.cut = (from, to) => hosts.has(from) !== hosts.has(to);
  return () => {
    cluster.network.cut = () => false;
  };
}
