import { describe, expect } from 'vitest';
import { collect, simulate, split, statusesOf } from './simulated.ts';
import { statusAt } from './simulation/cluster.mjs';

describe('with default settings', () => {
  for (const size of [2, 3, 5, 20]) {
    simulate(`one of ${size} that crashes is faulty everywhere within 1.5 s`, async (form) => {
      const cluster = await form(size);
      const victim = cluster.nodes.at(-1);
      cluster.kill(victim);
      expect(await cluster.seen(victim, 'faulty')).toBeLessThan(1_500);
    });

    simulate(`one of ${size} that stalls for 3 s keeps its keys, and takes nobody's`, async (form) => {
      const cluster = await form(size);
      cluster.nodes[0].host.stall(3_000);
      await cluster.run(12_000);
      expect(cluster.deaths).toEqual([]);
      expect(await cluster.whole()).toBe(0);
    });

    simulate(`one of ${size} that goes silent is faulty everywhere within 10 s`, async (form) => {
      const cluster = await form(size);
      cluster.nodes[0].host.unplugged = true;
      expect(await cluster.seen(cluster.nodes[0], 'faulty')).toBeLessThan(10_000);
    });
  }
});

describe('crashes', () => {
  simulate('are all found within 1.5 s when most nodes crash at once', async (form) => {
    const cluster = await form(7);
    const victims = cluster.nodes.slice(2);
    for (const victim of victims) cluster.kill(victim);
    const knows = (node) => victims.every(({ name }) => statusAt(node, name) === 'faulty');
    expect(await cluster.each(cluster.nodes, knows)).toBeLessThan(1_500);
  });

  simulate('are not believed from one node whose connections are refused', async (form) => {
    const cluster = await form(5);
    const [misled] = cluster.nodes;
    const suspicions = collect([misled], 'state');
    misled.host.exchange = async () => 'refused';
    cluster.network.dropsDatagrams = (from, to) => from === misled.host && to === cluster.nodes[1].host;
    await cluster.run(20_000);
    expect(suspicions).toContainEqual(expect.objectContaining({ name: 'n1', state: 'suspect' }));
    expect(cluster.deaths).toEqual([]);
  });
});

describe('a bad network', () => {
  simulate('kills nobody at 10% loss and up to 100 ms of delay', async (form) => {
    const cluster = await form(10);
    Object.assign(cluster.network, { loss: 0.1, delay: [5, 100] });
    await cluster.run(60_000);
    expect(cluster.deaths).toEqual([]);
  });

  simulate('is bridged by helpers where one way between two nodes is cut', async (form) => {
    const cluster = await form(5);
    const [a, b] = cluster.nodes;
    const changes = collect(cluster.nodes, 'change');
    cluster.network.cut = (from, to) => from === a.host && to === b.host;
    await cluster.run(20_000);
    expect(changes).toEqual([]);
    for (const node of [a, b]) expect(node.gossip.stats().probes.indirect).toBeGreaterThan(0);
  });

  simulate('is bridged by TCP where no datagram passes', async (form) => {
    const cluster = await form(4);
    cluster.network.dropsDatagrams = () => true;
    await cluster.run(20_000);
    expect(cluster.deaths).toEqual([]);
    expect(cluster.nodes[0].gossip.stats().probes).toMatchObject({ failed: 0, tcp: expect.toSatisfy((n) => n > 30) });
  });

  for (const [way, end] of [
    ['hear', 1],
    ['send', 0],
  ]) {
    simulate(`lets a node that cannot ${way} take no other with it`, async (form) => {
      const cluster = await form(6);
      const [victim, ...rest] = cluster.nodes;
      cluster.network.cut = (...ends) => ends[end] === victim.host;
      await cluster.seen(victim, 'faulty');
      await cluster.run(60_000);
      cluster.network.cut = () => false;
      await cluster.whole();
      await cluster.run(10_000);
      expect(cluster.deaths.filter(({ by, name }) => rest.includes(by) && name !== victim.name)).toEqual([]);
    });
  }

  simulate('is made up for by a full sync, when a node has missed every rumor', async (form) => {
    const cluster = await form(5);
    const [missed, speaker] = cluster.nodes;
    const syncs = collect(cluster.nodes, 'sync');
    cluster.network.dropsDatagrams = (_, to) => to === missed.host;
    void speaker.gossip.setLabels({ zone: 'b' });
    await cluster.run(3_000);
    const knows = () => missed.gossip.count(({ labels }) => labels.zone === 'b') === 1;
    cluster.network.dropsDatagrams = () => false;
    await cluster.until(knows, 5_000);
    expect(syncs).toContainEqual(expect.objectContaining({ reason: 'checksum', ok: true }));
    expect(new Set(cluster.nodes.map(({ gossip }) => gossip.stats().checksum)).size).toBe(1);
  });
});

describe('Lifeguard', () => {
  async function falseDeaths(cluster) {
    const slow = cluster.nodes.slice(-2);
    cluster.network.loss = 0.1;
    await cluster.slowDown(slow, 12_000, 40_000);
    return cluster.deaths.filter(({ name }) => !slow.some((node) => node.name === name)).length;
  }

  simulate('keeps slow nodes from declaring healthy ones faulty, as they do without it', async (form) => {
    expect(await falseDeaths(await form(10))).toBe(0);
    expect(await falseDeaths(await form(10, { lifeguard: false }))).toBeGreaterThan(0);
  });

  simulate('tells the suspect before anyone else', async (form) => {
    const cluster = await form(8);
    const [victim, ...rest] = cluster.nodes;
    const recipients = [];
    for (const { gossip, host } of rest) {
      gossip.on('state', () => {
        host.send = (address) => recipients.push(address);
      });
    }
    victim.host.unplugged = true;
    await cluster.until(() => recipients.length > 0);
    expect(recipients[0]).toBe(victim.host.address);
  });

  simulate('blames a node that gets no nacks, and not one whose target is silent', async (form) => {
    const cluster = await form(6);
    const [slow, ...rest] = cluster.nodes;
    const health = ({ gossip }) => gossip.stats().localHealth;
    slow.host.lag(3_500);
    await cluster.run(3_400);
    expect(health(slow)).toBeGreaterThan(2);
    expect(rest.map(health)).toEqual([0, 0, 0, 0, 0]);
    await cluster.until(() => health(slow) === 0, 10_000);
  });
});

describe('a partition', () => {
  for (const [when, ms, options] of [
    ['in the midst of its suspicions', 3_000],
    ['as the first verdicts fall', 7_000],
    ['when each side has buried the other', 120_000],
    ['when each side has forgotten the other', 120_000, { faultyTimeout: 5_000, tombstoneTimeout: 5_000 }],
  ]) {
    simulate(`heals ${when}, and no node is declared dead by its own side`, async (form) => {
      const cluster = await form(9, { options });
      const side = cluster.nodes.slice(5);
      const mend = split(cluster, side);
      await cluster.run(ms);
      const across = ({ by, name }) => side.includes(by) !== side.some((node) => node.name === name);
      if (ms > 60_000) expect(cluster.deaths.filter(across)).toHaveLength(2 * 4 * 5);
      if (options) expect(side[0].gossip.count()).toBe(4);
      mend();
      await cluster.whole(10_000);
      await cluster.run(30_000);
      expect(cluster.deaths.filter((death) => !across(death))).toEqual([]);
      expect(await cluster.whole()).toBe(0);
    });
  }

  simulate('is mended by at most two syncs at a time from each node', async (form) => {
    const cluster = await form(8);
    const [alone] = cluster.nodes;
    const mend = split(cluster, [alone]);
    await cluster.run(120_000);
    const before = alone.gossip.stats().syncs;
    for (const { host } of cluster.nodes) host.exchange = () => new Promise(() => {});
    mend();
    await cluster.run(5_000);
    expect(alone.gossip.stats().syncs - before).toBe(2);
  });

  simulate('brings news of a crash on the far side', async (form) => {
    const cluster = await form(6);
    const victim = cluster.nodes[5];
    const mend = split(cluster, cluster.nodes.slice(3));
    await cluster.run(500);
    cluster.kill(victim);
    await cluster.run(2_000);
    mend();
    await cluster.seen(victim, 'faulty', 10_000);
    await cluster.whole(10_000);
  });
});

describe('a member that flaps', () => {
  async function flapThrice(cluster) {
    const [victim, watcher] = cluster.nodes;
    for (let flaps = 0; flaps < 3; flaps++) {
      victim.host.stall(10_000);
      await cluster.seen(victim, 'faulty');
      await cluster.until(() => statusAt(watcher, victim.name) !== 'faulty');
      await cluster.run(1_000);
    }
  }

  simulate('stays out of the ring until it has settled', async (form) => {
    const cluster = await form(4);
    const [victim] = cluster.nodes;
    const damped = collect(cluster.nodes, 'damped');
    await flapThrice(cluster);
    expect(await cluster.seen(victim, 'unhealthy')).toBe(0);
    expect(await cluster.seen(victim, 'alive')).toBeGreaterThan(60_000);
    expect(damped).toEqual([true, false]);
  });

  simulate('comes straight back where damping is off', async (form) => {
    const cluster = await form(4, { options: { damping: false } });
    const statuses = statusesOf('n0', cluster.nodes);
    await flapThrice(cluster);
    expect(statuses).toEqual(new Set(['suspect', 'faulty', 'alive']));
  });
});
