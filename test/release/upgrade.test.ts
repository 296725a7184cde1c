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
// On a busy machine a slow node must not pass for a dead or stuck one: those are faults, and this is a planned change.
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
      forward: { timeout: '2m' },
      handoff: { timeout: PATIENCE },
      node: { name, service: await this.#sandbox.service(this.#traffic.serviceFor({ name, version })) },
      membership: this.#membershipAt(place, Object.values(this.#places)),
      rings: { ranges: {}, shards: { shards: 64 }, pinned: { ownership: 'pinned' } },
      // A member that keeps its pinned keys goes away with other messages and records than one that leaves.
      drain: { pinned: name === 'b' ? 'leave' : 'keep', timeout: PATIENCE },
      routes: PATHS.map((path) => ({ path: `${path}/:key`, key: 'param:key', ring: path.slice(1) })),
    });
    this.logs.push(() => `--- ${name} (${version.name})\n${node.log()}`);
    this.running.set(name, { ...node, name });
  }

  /** Drains a node, and starts this version in its place. */
  async replace(name, version) {
    const { child, exited } = this.running.get(name);
    await this.#change(() => {
      this.running.delete(name);
      child.kill('SIGTERM');
    });
    expect(await exited).toBe(0);
    await this.#change(() => this.start(name, version));
  }

  async #change(begin) {
    await this.#traffic.withRequestsOpen(async () => {
      await begin();
      await until(() => this.#expectAgreement());
    });
    await this.settle();
  }

  /** All that run have the same members, which are just themselves, and the same rings. Gives their rings. */
  async #expectAgreement() {
    const views = [];
    for (const { admin } of this.running.values()) {
      const { members } = (await admin('/v1/members')).json();
      const alive = members.filter(({ status }) => status === 'alive').map(({ name }) => name);
      expect(alive.sort()).toEqual([...this.running.keys()].sort());
      views.push((await admin('/v1/shards')).json().rings);
    }
    const checksums = views.map((rings) => Object.fromEntries(rings.map(({ ring, checksum }) => [ring, checksum])));
    for (const each of checksums) expect(each).toEqual(checksums[0]);
    return views.flat();
  }

  /** Waits until every handoff has ended, and every key is served. */
  async settle() {
    await until(async () => expect((await this.#expectAgreement()).filter(({ settled }) => !settled)).toEqual([]));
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
      for (const [name, version] of steps) await cluster.replace(name, version);
    },
  );

  expect(traffic.faults).toEqual({ overlaps: [], failures: [], doubleRuns: [], staleEpochs: [], wrongClients: [] });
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
