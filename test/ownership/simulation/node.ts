import { GatewayHandoffController } from '../../../src/ownership/handoff/gateway-controller.ts';
import { MemberHandoffController } from '../../../src/ownership/handoff/member-controller.ts';
import { GateSurveyor } from '../../../src/ownership/linger/gate-surveyor.ts';
import { LingeringViews } from '../../../src/ownership/linger/lingering-views.ts';
import { Lingering } from '../../../src/ring/lingering.ts';
import { RangeSet } from '../../../src/ring/ranges.ts';
import { rangesIn } from './invariant-checker.ts';
import { answerWatch } from './sessions.ts';
import { SimulatedThread } from './thread.ts';
import { SimulatedWorker } from './worker.ts';

/** One ringhop process: a real handoff controller and its workers. Without a `member` it is a gateway. */
export class SimulatedNode {
  ring;
  records;
  workers = [];
  /** Its first handoff is over. */
  started = false;
  draining = false;
  replaced = false;
  /** Cut off from `peers` or `etcd`. Or one way only: `incoming`, `outgoing`, `answers`, `etcd answers`, `watch`. */
  cutOff = new Set();
  /** Told when the process ends: the connections that are open to it. */
  connections = new Set();
  #sim;
  #generation = 0;
  #revision;
  /** What the `gained` and `lost` events add up to. */
  #heldByEvents = RangeSet.EMPTY;

  constructor(sim, member) {
    this.#sim = sim;
    this.role = member ? 'member' : 'gateway';
    this.name = member?.name;
    this.address = member?.address;
    this.id = `${this.name ?? 'gateway'}#${sim.nodes.length}`;
    this.spec = sim.spec;
    this.thread = new SimulatedThread(sim.clock, sim.clockRate());
    this.surveyor = new GateSurveyor(this.thread);
    const isDead = ({ address }) =>
      !(sim.plainServices || sim.nodes.some((node) => node.address === address && node.isUp));
    this.views = new LingeringViews({
      clock: this.thread,
      self: () => this.name,
      surveyor: this.surveyor,
      answers: answerWatch(this.thread, isDead),
      events: { emit() {} },
      settings: () => (sim.withoutLinger ? undefined : sim.linger),
      atPeers: (_name, ring) => this.controller.lingeringAtPeers?.(ring) ?? Lingering.NONE,
    });
    const setup = { ring: 'default', clock: this.thread, options: sim.options };
    this.controller = member
      ? new MemberHandoffController({
          ...setup,
          self: { name: this.name, address: this.address, instance: this.id },
          fenced: sim.fenced,
          random: sim.random,
          mayLinger: sim.linger !== undefined,
          linger: {
            onDisowned: (ring, ranges) => this.views.disown(ring, ranges),
            onPeersChanged: () => this.views.peersChanged(),
          },
          network: { send: (address, ask, done) => sim.network.ask(this, address, ask, done) },
          hooks: sim.hooks ? { acquire: this.#hook('acquire'), release: this.#hook('release') } : undefined,
        })
      : new GatewayHandoffController(setup);
    this.#listen();
    const count = sim.pick([1, 1, 2, 3]);
    for (let i = 0; i < count; i++) this.addWorker(count === 1);
  }

  addWorker(inProcess) {
    const worker = new SimulatedWorker(this.#sim, this, { inProcess });
    this.workers.push(worker);
    if (this.ring) worker.setRing(this.ring, this.#generation);
    worker.attach();
  }

  get threads() {
    return [...new Set([this.thread, ...this.workers.map(({ thread }) => thread)])];
  }

  get isUp() {
    return !this.thread.dead;
  }

  setView(records = this.records, revision = this.#revision) {
    if (records === undefined) return;
    this.records = records;
    this.#revision = revision;
    const rings = new Map([['default', this.#sim.ringOf(this.spec, records)]]);
    this.views.propose({
      rings,
      records,
      publish: (planned) => this.#publish(planned.get('default'), records, revision),
    });
  }

  setLease(validUntil) {
    this.views.afterPublishing(() => this.controller.setLease(validUntil));
  }

  #publish(ring, records, revision) {
    const sim = this.#sim;
    const generation = ++this.#generation;
    const lingering = ring.lingering.groups.map(({ member, positions }) => `${member.name}:${positions}`);
    this.ring = ring;
    sim.checker.counts.lingered += lingering.length;
    sim.log('view', this.id, ring.space, ring.members.map(({ name, weight }) => name + weight).join(), ...lingering);
    for (const worker of this.workers) worker.setRing(this.ring, generation);
    this.controller.setView({ ring: this.ring, generation, records, revision });
  }

  /** Hands everything off, forwards late requests for a while, and ends. */
  drain(done) {
    const sim = this.#sim;
    sim.log('drain', this.id);
    this.draining = true;
    sim.checker.leaves(this.name);
    const closeWhenIdle = () => {
      // Its clients' streams to other members are ended too.
      for (const job of sim.jobs) if (job.entry === this && job.stream) job.hangUp();
      if (this.workers.some(({ forwarder }) => forwarder.inflight > 0) || this.connections.size > 0) {
        this.thread.post(50, closeWhenIdle);
        return;
      }
      this.close();
      done();
    };
    const giveUpAt = sim.clock.now() + (sim.keepsSessions ? Number.POSITIVE_INFINITY : 1000);
    const retire = () => {
      const mayHaveLiveKeys = sim.linger && (this.ring?.member(this.name) || !this.views.isEmpty);
      if (mayHaveLiveKeys && sim.clock.now() < giveUpAt) return this.thread.post(50, retire);
      this.views.stop();
      this.controller.retire().then(() => this.thread.post(sim.upTo(sim.viewDelay), closeWhenIdle));
    };
    retire();
  }

  close() {
    this.views.close();
    this.controller.close();
    for (const { gate } of this.workers) gate.close();
    const timers = this.threads.reduce((sum, thread) => sum + thread.timers, 0);
    if (timers > 0) this.#sim.checker.addViolation('leak', `${this.id} leaves ${timers} timers`);
    this.kill();
  }

  kill() {
    this.#sim.log('gone', this.id);
    for (const thread of this.threads) thread.dead = true;
    for (const reset of this.connections) reset();
  }

  /** Whether it holds exactly its share of `ring`, and has said so in its events. */
  isSettledOn(ring) {
    if (this.workers.some((worker) => worker.ring !== ring || worker.gate.waiting > 0)) return false;
    if (this.role === 'gateway') return true;
    const { settled, held } = this.controller.holdings();
    const share = ring.rangesOf(this.name) ?? RangeSet.EMPTY;
    return settled && rangesIn(held).equals(share) && this.#heldByEvents.equals(share);
  }

  #listen() {
    const sim = this.#sim;
    this.controller.on('gained', (change) => {
      sim.log('gained', this.id, change);
      if (!this.#heldByEvents.intersect(rangesIn(change)).isEmpty)
        sim.checker.addViolation('event', `${this.id} gains twice`);
      this.#heldByEvents = this.#heldByEvents.union(rangesIn(change));
    });
    this.controller.on('lost', (change) => {
      sim.log('lost', this.id, change);
      if (sim.isQuiet) sim.checker.addViolation('move', `${this.id} loses keys`);
      if (!rangesIn(change).subtract(this.#heldByEvents).isEmpty)
        sim.checker.addViolation('event', `${this.id} loses twice`);
      this.#heldByEvents = this.#heldByEvents.subtract(rangesIn(change));
    });
    this.controller.on('handoff', () => {
      this.started = true;
    });
    this.controller.on('handoffTimeout', ({ side, waitingFor }) => {
      sim.log('timeout', this.id, side, waitingFor);
      if (!sim.mayTimeOut) sim.checker.addViolation('timeout', `${this.id} on ${side} ${waitingFor}`);
    });
  }

  #hook(name) {
    const sim = this.#sim;
    const ringAtFirstTry = new Map();
    return (change) =>
      new Promise((resolve, reject) => {
        if (!ringAtFirstTry.has(change)) ringAtFirstTry.set(change, this.ring);
        const fails = sim.chance(0.05);
        const end = fails ? undefined : sim.checker.hook(name, this, change, ringAtFirstTry.get(change));
        this.thread.post(sim.upTo(60), () => {
          end?.();
          (fails ? reject : resolve)();
          sim.hasMicrotasks = true;
        });
      });
  }
}
