import { expect } from 'vitest';
import { simulate, split } from './simulated.ts';

const STEPS = 30;

function restart(cluster, { member }, index) {
  cluster.add({ index, member, join: cluster.nodes.map(({ host }) => host.address) });
}

/** Each does something to one node, and may give a function that undoes it. */
const TROUBLES = [
  (cluster, node) => {
    cluster.kill(node);
    return () => restart(cluster, node, node.index);
  },
  (cluster, node) => {
    cluster.kill(node);
    return () => restart(cluster, node);
  },
  (cluster) => {
    const side = cluster.nodes.filter(() => cluster.random() < 0.4);
    return split(cluster, side);
  },
  (_, { gossip, member }) => {
    void gossip.registration.leave();
    return () => void gossip.registration.announce(member, 'alive');
  },
  (cluster, node) => {
    node.member = { ...node.member, weight: Math.ceil(cluster.random() * 9) };
    void node.gossip.registration.announce(node.member, 'alive');
  },
  (cluster, { host }) => host.stall(cluster.random() * 10_000),
  (cluster, { host }) => host.lag(cluster.random() * 10_000),
];

simulate(
  'after any run of crashes, restarts, leaves, stalls and partitions, all nodes list the truth',
  async (form) => {
    const cluster = await form(7);
    const pick = (list) => list[Math.floor(cluster.random() * list.length)];
    const pause = () => cluster.run(cluster.random() ** 3 * 12_000);
    Object.assign(cluster.network, { loss: 0.05, delay: [1, 30] });
    for (let step = 0; step < STEPS; step++) {
      const undo = pick(TROUBLES)(cluster, pick(cluster.nodes));
      await pause();
      undo?.();
      await pause();
    }
    // Outlasts damping.
    await cluster.run(150_000);
    cluster.network.loss = 0;
    await cluster.run(10_000);
    const truth = cluster.nodes.map(({ member }) => ({ ...member, status: 'alive' }));
    truth.sort((a, b) => a.name.localeCompare(b.name));
    for (const { gossip } of cluster.nodes) expect(gossip.members()).toEqual(truth);
  },
);
