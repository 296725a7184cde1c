import { pause } from '../../../src/common/waiting.ts';
import { EtcdSource } from '../../../src/membership/etcd/etcd-source.ts';
import { answerTimeout } from '../../../src/outage/timing.ts';
import { SimulatedEtcdServer } from './etcd-server.ts';
import { AwaitingClock, SimulatedEtcdClient, SimulatedMessenger } from './source-links.ts';
import { SimulatedSource, TTL } from './sources.ts';
import { SimulatedThread } from './thread.ts';

/** Gives each node a real EtcdSource, with outage mode, on a simulated etcd. `list` is what they must all come to. */
export class RealEtcdSources extends SimulatedSource {
  #clocks = new Map();

  constructor(sim) {
    super(sim);
    this.etcd = new SimulatedEtcdServer(sim);
    this.maxOutage = sim.harmless ? 60_000 : sim.pick([2 * TTL, 5 * TTL]);
  }

  publish() {}

  watch(node) {
    const { sim, maxOutage } = this;
    const clock = new AwaitingClock(sim, node.thread);
    const client = new SimulatedEtcdClient(sim, node, clock, answerTimeout(TTL));
    const network = node.role === 'member' ? new SimulatedMessenger(sim, node, clock) : undefined;
    const source = new EtcdSource({ prefix: '/', ttl: TTL, maxOutage, clock, client, network });
    source.on('change', ({ members, revision, removed }) => {
      if (sim.isQuiet && removed.length > 0)
        sim.checker.addViolation('eviction', `${node.id} drops ${removed[0].name}`);
      if (node.isUp) node.setView(members, revision);
    });
    source.on('lease', ({ validUntil }) => node.setLease(validUntil));
    source.on('outage', (status) => sim.log('outage', node.id, status));
    source.on('problem', (problem) => sim.log('problem', node.id, problem));
    this.#clocks.set(node, clock);
    node.source = source;
    clock.post(0, () => source.start());
  }

  join(node, member) {
    this.write(member.name, member);
    this.watch(node);
    this.#announce(node);
  }

  change(node, fields) {
    super.change(node, fields);
    this.#announce(node);
  }

  /** In the order of ControlPlane's drain, but that the process gives no more promises while it resigns. */
  leave(node, done) {
    const clock = this.#clocks.get(node);
    this.write(node.name, undefined);
    node.isLeaving = true;
    clock.post(0, async () => {
      await Promise.race([node.source.registration.leave(), pause(clock, TTL)]);
      node.drain(() => {
        clock.thread = new SimulatedThread(this.sim.clock, node.thread.rate);
        clock.post(0, async () => {
          await node.source.resign();
          await node.source.close();
          done();
        });
      });
    });
  }

  crashed(node, done) {
    this.write(node.name, undefined);
    this.sim.clock.after(this.sim.upTo(2 * TTL), done);
  }

  #announce(node) {
    const member = this.records.get(node.name);
    this.#clocks.get(node).post(0, () => {
      if (node.isLeaving) return;
      // It gives up on a name whose lease seems to be renewed, as after a pause. A supervisor would start it again.
      node.source.registration.announce(member, 'alive').catch(() => node.isLeaving || this.#announce(node));
    });
  }
}
