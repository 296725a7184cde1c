import { describe, expect } from 'vitest';
import { SetupError } from '../../../src/common/errors.ts';
import { collect, simulate, split, statusesOf } from './simulated.ts';
import { addressOf, memberOf, statusAt } from './simulation/cluster.mjs';

describe('joining', () => {
  simulate('makes one cluster at once of nodes that start together', async (form) => {
    const cluster = await form(0);
    expect(await cluster.grow(3)).toBeLessThan(100);
  });

  simulate('is not held up by dead entries, and first lists everyone', async (form) => {
    const cluster = await form(5);
    const dead = Array.from({ length: 10 }, (_, index) => addressOf(100 + index));
    const node = cluster.add({ member: null, join: [...dead, addressOf(4)] });
    const changes = collect([node], 'change');
    expect(await cluster.until(() => node.entered)).toBeLessThan(500);
    expect(changes.map(({ members }) => members.length)).toEqual([5]);
  });

  simulate('starts the cluster at a node that finds only itself', async (form) => {
    const cluster = await form(0);
    const joined = collect([cluster.add({ join: [addressOf(0), addressOf(1), addressOf(100)] })], 'joined');
    await cluster.whole(1_500);
    expect(joined).toMatchObject([{ contacted: 0 }]);
  });

  simulate('backs off and says why at a node that is not in the list', async (form) => {
    const cluster = await form(0);
    const node = cluster.add({ index: 9, join: [addressOf(0), 'missing.test:7946'] });
    const [problems, failures] = [collect([node], 'problem'), collect([node], 'joinFailed')];
    await cluster.run(20_000);
    expect(node.gossip.members()).toEqual([]);
    expect(failures.length).toSatisfy((tries) => tries > 10 && tries < 30);
    await cluster.grow(1);
    expect(problems).toEqual([expect.stringMatching(/missing.test: no such name; .*: connection refused/), null]);
  });

  simulate('exchanges lists with joinSize nodes', async (form) => {
    const cluster = await form(5);
    const joined = collect([cluster.add({ join: [0, 1, 2, 3, 4].map(addressOf), joinSize: 2 })], 'joined');
    await cluster.whole();
    expect(joined).toMatchObject([{ contacted: 2 }]);
  });

  simulate('merges nodes that each first found only themselves in DNS', async (form) => {
    const cluster = await form(0, { options: { join: ['peers.test:7946'] } });
    const hosts = [0, 1].map((index) => addressOf(index).split(':')[0]);
    for (const host of hosts) {
      cluster.network.names.set('peers.test', [host]);
      const node = cluster.add();
      await cluster.until(() => node.entered);
    }
    expect(cluster.nodes.map(({ gossip }) => gossip.count())).toEqual([1, 1]);
    cluster.network.names.set('peers.test', hosts);
    await cluster.whole(5_000);
  });

  simulate('stops at maxMembers', async (form) => {
    const cluster = await form(3, { options: { maxMembers: 3 } });
    const [first] = cluster.nodes;
    cluster.add({ maxMembers: 10 });
    await cluster.run(3_000);
    expect(first.gossip.members().map(({ name }) => name)).toEqual(['n0', 'n1', 'n2']);
    expect(first.gossip.stats().rejected.full).toBeGreaterThan(0);
  });
});

describe('planned changes', () => {
  simulate('reach 40 members and an observer within 100 ms', async (form) => {
    const cluster = await form(40);
    const observer = cluster.add({ member: null });
    await cluster.run(1_000);
    const node = cluster.add();
    const { gossip, member } = node;
    for (const [act, expected] of [
      [() => {}, { status: 'alive' }],
      [() => gossip.registration.announce({ ...member, weight: 3 }, 'alive'), { weight: 3 }],
      [() => gossip.setLabels({ zone: 'b' }), { weight: 3, labels: { zone: 'b' } }],
      [() => gossip.setLabels({ zone: undefined }), { weight: 3 }],
      [() => gossip.registration.announce(member, 'unhealthy'), { status: 'unhealthy' }],
      [() => gossip.registration.leave(), { status: 'leave' }],
    ]) {
      void act();
      await cluster.run(100);
      const views = cluster.nodes.map((other) => other.gossip.members(({ name }) => name === node.name));
      expect(views).toEqual(views.map(() => [{ ...member, status: 'alive', ...expected }]));
    }
    expect(observer.gossip.count()).toBe(41);
  });

  simulate('fit 1,400 bytes a datagram with every label in use', async (form) => {
    const cluster = await form(6, { options: { secrets: ['secret'] } });
    const labels = Object.fromEntries([...'abcde'].map((key) => [key.repeat(32), 'v'.repeat(128)]));
    for (const { gossip } of cluster.nodes) void gossip.setLabels(labels);
    await cluster.each(cluster.nodes, ({ gossip }) => gossip.count((one) => 'a'.repeat(32) in one.labels) === 6);
    expect(cluster.network.largestDatagram).toSatisfy((bytes) => bytes > 900 && bytes <= 1_400);
  });

  simulate('are refused by peers when they pass the label limits', async (form) => {
    const cluster = await form(2);
    const [peer] = cluster.nodes;
    const node = cluster.add({ labelLimits: { valueBytes: 200 } });
    await cluster.whole();
    void node.gossip.setLabels({ long: 'v'.repeat(129) });
    await cluster.run(1_000);
    expect(peer.gossip.count(({ labels }) => 'long' in labels)).toBe(0);
    expect(peer.gossip.stats().rejected.labels).toBeGreaterThan(0);
  });

  simulate('run the eviction hooks around a leave, even past one that throws or hangs', async (form) => {
    const cluster = await form(3);
    const [node, peer] = cluster.nodes;
    const seen = [];
    const failures = collect([node], 'hookFailed');
    const look = () => seen.push(statusAt(peer, node.name));
    node.gossip.onEviction({ before: look, after: look });
    node.gossip.onEviction({ before: () => new Promise(() => {}), after: () => Promise.reject(new Error('no')) });
    node.gossip.onEviction({ before: look })();
    void node.gossip.registration.leave();
    await cluster.run(11_000);
    expect(seen).toEqual(['alive', 'leave']);
    expect(failures.map(({ phase }) => phase)).toEqual(['before', 'after']);
  });
});

describe('a name', () => {
  for (const [where, index] of [
    ['the same', 3],
    ['a new', 9],
  ]) {
    for (const pause of [0, 5_000]) {
      simulate(`passes to a restart at ${where} address ${pause} ms after a crash`, async (form) => {
        const cluster = await form(4);
        cluster.kill(cluster.nodes[3]);
        const statuses = statusesOf('n3', cluster.nodes);
        await cluster.run(pause);
        const member = { ...memberOf(index), name: 'n3', weight: 2 };
        cluster.add({ index, member });
        await cluster.run(200);
        for (const wait of [200_000, 0]) {
          for (const { gossip } of cluster.nodes) expect(gossip.members()[3]).toEqual({ ...member, status: 'alive' });
          await cluster.run(wait);
        }
        expect([...statuses].filter((status) => !['alive', 'suspect', 'faulty'].includes(status))).toEqual([]);
      });
    }
  }

  simulate('is refused to a second live node, and the first is not disturbed', async (form) => {
    const cluster = await form(3);
    const changes = collect(cluster.nodes, 'change');
    const twin = cluster.add({ member: { ...memberOf(9), name: 'n1' } });
    await cluster.run(5_000);
    expect(twin.entered).toBeInstanceOf(SetupError);
    expect(twin.entered.message).toMatch(`"n1" belongs to a live member at 10.0.0.1:8001 (gossip ${addressOf(1)})`);
    expect(changes).toEqual([]);
  });

  for (const [when, apart] of [
    ['at the same moment', false],
    ['on both sides of a partition', true],
  ]) {
    simulate(`goes to one of two nodes that took it ${when}`, async (form) => {
      const cluster = await form(3);
      const twins = [8, 9].map((index) => cluster.add({ member: { ...memberOf(index), name: 'twin' } }));
      const problems = twins.map((twin) => collect([twin], 'problem'));
      const mend = split(cluster, apart ? [cluster.nodes[0], twins[0]] : []);
      await cluster.run(20_000);
      mend();
      await cluster.run(20_000);
      const winners = twins.filter(({ entered }, at) => entered === true && !problems[at].at(-1));
      expect(winners).toHaveLength(1);
      for (const { gossip } of cluster.nodes) expect(gossip.members()[3]).toMatchObject(winners[0].member);
    });
  }

  simulate('shows as faulty, not as left, when it crashes soon after a planned restart', async (form) => {
    const cluster = await form(3);
    const old = cluster.nodes[2];
    for (const step of ['leave', 'announce', 'leave']) {
      void old.gossip.registration[step](old.member, 'alive');
      await cluster.run(100);
    }
    await old.gossip.close();
    cluster.kill(old);
    await cluster.run(3_000);
    const node = cluster.add({ index: 2 });
    await cluster.whole();
    cluster.kill(node);
    await cluster.seen(node, 'faulty', 1_500);
  });
});

describe('the departed', () => {
  const options = { faultyTimeout: 5_000, leaveTimeout: 3_000, tombstoneTimeout: 2_000 };

  for (const [status, timeout, depart] of [
    ['faulty', options.faultyTimeout, async () => {}],
    ['leave', options.leaveTimeout, (gossip) => gossip.registration.leave()],
  ]) {
    simulate(`go from ${status} to tombstone, and are then forgotten`, async (form) => {
      const cluster = await form(4, { options });
      const node = cluster.nodes[3];
      void depart(node.gossip).then(() => node.gossip.close());
      await cluster.seen(node, status);
      expect(await cluster.seen(node, 'tombstone')).toBeCloseTo(timeout, -3);
      expect(await cluster.seen(node, undefined)).toBeCloseTo(options.tombstoneTimeout, -3);
      const changes = collect(cluster.nodes, 'change');
      await cluster.run(20_000);
      expect(changes).toEqual([]);
    });
  }

  simulate('stay faulty without a timeout, for newcomers too, until they are forgotten by hand', async (form) => {
    const cluster = await form(2, { options: { faultyTimeout: Infinity, probeInterval: 3_600_000 } });
    const [node, victim] = cluster.nodes;
    cluster.add({ member: null });
    await cluster.run(1_000);
    cluster.kill(victim);
    await cluster.run(3 * 86_400_000);
    cluster.add();
    await cluster.seen(victim, 'faulty', 1_000);
    expect([node.gossip.forget('n0'), node.gossip.forget('n1')]).toEqual([false, true]);
    await cluster.seen(victim, 'tombstone', 1_000);
  });
});

describe('the protocol', () => {
  simulate('sends four messages a second from each node, whatever their number', async (form) => {
    for (const size of [4, 40]) {
      const cluster = await form(size);
      await cluster.run(2_000);
      const before = cluster.total('messagesOut');
      await cluster.run(5_000);
      expect((cluster.total('messagesOut') - before) / 5 / size).toBeCloseTo(4, 0);
      expect(cluster.nodes[0].gossip.stats()).toMatchObject({
        peers: size - 1,
        protocolPeriod: { median: expect.closeTo(500) },
        roundTrip: { max: expect.toSatisfy((ms) => ms > 0.4 && ms <= 4) },
      });
    }
  });

  simulate('runs the same for the same seed', async (form) => {
    const run = async () => {
      const cluster = await form(5);
      cluster.network.loss = 0.3;
      await cluster.run(5_000);
      return cluster.nodes.map(({ gossip }) => gossip.stats());
    };
    expect(await run()).toEqual(await run());
  });

  simulate('leaves no timer behind when it is closed', async (form) => {
    const cluster = await form(3);
    await Promise.all(cluster.nodes.map(({ gossip }) => gossip.close()));
    await cluster.run(100);
    expect(cluster.clock.pending).toBe(0);
  });
});
