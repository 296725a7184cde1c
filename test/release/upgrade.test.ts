import { expect, test } from 'vitest';
import { startEtcd } from '../support/etcd.mjs';
import { findProgram } from '../support/programs.ts';
import { freeAddress, SECRET, sandboxOf, until } from './processes.ts';
import { current, describeReleases } from './releases.ts';
import { Traffic } from './traffic.ts';

const etcdProgram = findProgram('etcd');
const NAMES = ['a', 'b', 'c'];
const PATHS = ['/ranges', '/shards'];
const TIMEOUT = 300_000;
// On a busy machine a slow node must not pass for a dead one: that is a fault, and this is about planned changes.
const PATIENCE = '60s';

/** Sidecars that keep their names and ports from one version to the next, as on a machine that is upgraded in place. */
class Cluster {
  running = new Map();
  logs = [];
  #sandbox;
  #traffic;
  #places;
  #membershipAt;

  constructor(sandbox, traffic, places, membershipAt) {
    this.#sandbox = sandbox;
    this.#traffic = traffic;
    this.#places = places;
    this.#membershipAt = membershipAt;
  }

  async start(name, version) {
    const place = this.#places[name];
    const node = await this.#sandbox.serve(version, {
      listen: place.listen,
      admin: { listen: place.admin },
      secret: SECRET,
      limits: { idleTimeout: '1h' },
      node: { name, service: await this.#sandbox.service(this.#traffic.serviceFor({ name, version })) },
      membership: this.#membershipAt(place, Object.values(this.#places)),
      rings: { ranges: {}, shards: { shards: 64 }, pinned: { ownership: 'pinned' } },
      // A member that keeps its pinned keys goes away with other messages and records than one that leaves.
      drain: { pinned: name === 'b' ? 'leave' : 'keep' },
      routes: PATHS.map((path) => ({ path: `${path}/:key`, key: 'param:key', ring: path.slice(1) })),
    });
    this.logs.push(() => `--- ${name} (${version.name})\n${node.log()}`);
    this.running.set(name, { ...node, name });
  }

  async stop(name) {
    const node = this.running.get(name);
    this.running.delete(name);
    // A node that did not believe its peers' proof would still serve what they send, but as a client's.
    const series = (await node.admin('/metrics')).text.matchAll(/^ringhop_requests_total.*from="client".* (\d+)$/gm);
    const fromClients = [...series].reduce((sum, [, count]) => sum + Number(count), 0);
    expect(fromClients, `requests that ${name} took for a client's`).toBeLessThanOrEqual(this.#traffic.sentTo(node));
    node.child.kill('SIGTERM');
    expect(await node.exited).toBe(0);
  }

  /** Waits until all that run have the same rings, of just themselves, have ended their handoffs and serve every key. */
  async settle() {
    await until(async () => {
      const checksums = new Set();
      for (const { admin } of this.running.values()) {
        const alive = (await admin('/v1/members')).json().members.filter(({ status }) => status === 'alive');
        expect(alive.map(({ name }) => name).sort()).toEqual([...this.running.keys()].sort());
        const { rings } = (await admin('/v1/shards')).json();
        expect(rings.filter(({ settled }) => !settled)).toEqual([]);
        checksums.add(String(rings.map(({ ring, checksum }) => `${ring} ${checksum}`).sort()));
      }
      expect([...checksums]).toHaveLength(1);
    });
    await this.#traffic.everyKeyAnswered();
  }
}

async function rollingUpgrade(release, context, { membershipAt, fenced }) {
  const places = {};
  for (const name of NAMES) {
    places[name] = { listen: await freeAddress(), admin: await freeAddress(), gossip: await freeAddress() };
  }
  const traffic = new Traffic({ paths: PATHS, keysPerPath: 6, fenced });
  const cluster = new Cluster(sandboxOf(context), traffic, places, membershipAt);
  context.onTestFailed(() => console.error(traffic.faults, cluster.logs.map((log) => log()).join('')));
  await Promise.all(NAMES.map((name) => cluster.start(name, release)));

  // b is rolled back once. In a plain upgrade no new node would drain, and no old one would join.
  const steps = [
    ['a', current],
    ['b', current],
    ['b', release],
    ['c', current],
    ['b', current],
  ];
  await traffic.during(
    () => [...cluster.running.values()],
    async () => {
      await cluster.settle();
      for (const [name, version] of steps) {
        await cluster.stop(name);
        await cluster.settle();
        await cluster.start(name, version);
        await cluster.settle();
      }
    },
  );

  expect(traffic.faults).toEqual({ overlaps: [], failures: [], doubleRuns: [], staleEpochs: [] });
  const bothWays = [`${release.name} > ${current.name}`, `${current.name} > ${release.name}`];
  expect([...traffic.hops]).toEqual(expect.arrayContaining(bothWays));
  const movesBothWays = PATHS.flatMap((path) => bothWays.map((way) => `${path}: ${way}`));
  expect([...traffic.moves]).toEqual(expect.arrayContaining(movesBothWays));
}

describeReleases((release) => {
  test.concurrent('a rolling upgrade under gossip has no overlap and no failed POST', {
    timeout: TIMEOUT,
  }, (context) => {
    const membershipAt = (place, all) => ({
      gossip: { listen: place.gossip, join: all.map(({ gossip }) => gossip), suspectTimeout: PATIENCE },
    });
    return rollingUpgrade(release, context, { membershipAt, fenced: false });
  });

  test.concurrent('so has one under etcd, where epochs go on rising', {
    timeout: TIMEOUT,
    skip: !etcdProgram,
  }, async (context) => {
    const etcd = await startEtcd({ program: etcdProgram });
    context.onTestFinished(() => etcd.stop());
    const membershipAt = () => ({ etcd: { endpoints: [etcd.url], ttl: PATIENCE } });
    await rollingUpgrade(release, context, { membershipAt, fenced: true });
  });
});
