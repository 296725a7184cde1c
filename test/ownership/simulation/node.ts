import { GatewayHandoffController } from '../../../src/ownership/handoff/gateway-controller.ts';
import { MemberHandoffController } from '../../../src/ownership/handoff/member-controller.ts';
import { RangeSet } from '../../../src/ring/ranges.ts';
import { rangesIn } from './referee.ts';
import { Thread } from './thread.ts';
import { Worker } from './worker.ts';

/** One ringhop process: a real keeper and its workers. Without a `member` it is a gateway. */
export class Node {
  ring;
  records;
  workers = [];
  /** Its first handoff is over. */
  started = false;
  draining = false;
  replaced = false;
  /** Cut off from `peers` or `etcd`. */
  cutOff = new Set();
  /** Told when the process ends: the connections that are open to it. */
  connections = new Set();
  #world;
  #generation = 0;
  #revision;
  /** What the `gained` and `lost` events add up to. */
  #told = RangeSet.EMPTY;

  constructor(world, member) {
    this.#world = world;
    this.role = member ? 'member' : 'gateway';
    this.name = member?.name;
    this.address = member?.address;
    this.id = `${this.name ?? 'gateway'}#${world.nodes.length}`;
    this.spec = world.spec;
    this.thread = new Thread(world.clock);
    const setup = { ring: 'default', clock: this.thread, options: world.options };
    this.controller = member
      ? new MemberHandoffController({
          ...setup,
          self: { name: this.name, address: this.address, instance: this.id },
          fenced: world.fenced,
          random: world.random,
          network: { send: (address, ask, done) => world.network.ask(this, address, ask, done) },
          hooks: world.hooks ? { acquire: this.#hook('acquire'), release: this.#hook('release') } : undefined,
        })
      : new GatewayHandoffController(setup);
    this.#listen();
    const count = world.pick([1, 1, 2, 3]);
    for (let i = 0; i < count; i++) this.addWorker(count === 1);
  }

  addWorker(inProcess) {
    const worker = new Worker(this.#world, this, { inProcess });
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
    this.ring = this.#world.ringOf(this.spec, records);
    const generation = ++this.#generation;
    this.#world.log(
      'view',
      this.id,
      this.ring.space,
      this.ring.members.map(({ name, weight }) => name + weight).join(),
    );
    for (const worker of this.workers) worker.setRing(this.ring, generation);
    this.controller.setView({ ring: this.ring, generation, records, revision });
  }

  /** Hands everything off, forwards stragglers for a while, and ends. */
  drain(done) {
    const world = this.#world;
    world.log('drain', this.id);
    this.draining = true;
    world.referee.leaves(this.name);
    const closeWhenIdle = () => {
      // Its clients' streams to other members are ended too.
      for (const job of world.jobs) if (job.entry === this && job.stream) job.hangUp();
      if (this.workers.some(({ forwarder }) => forwarder.inflight > 0) || this.connections.size > 0) {
        this.thread.post(50, closeWhenIdle);
        return;
      }
      this.close();
      done();
    };
    this.controller.retire().then(() => this.thread.post(world.upTo(world.viewDelay), closeWhenIdle));
  }

  close() {
    this.controller.close();
    for (const { gate } of this.workers) gate.close();
    const timers = this.threads.reduce((sum, thread) => sum + thread.timers, 0);
    if (timers > 0) this.#world.referee.flag('leak', `${this.id} leaves ${timers} timers`);
    this.kill();
  }

  kill() {
    this.#world.log('gone', this.id);
    for (const thread of this.threads) thread.dead = true;
    for (const reset of this.connections) reset();
  }

  /** Whether it holds exactly its share of `ring`, and has said so in its events. */
  isSettledOn(ring) {
    if (this.workers.some((worker) => worker.ring !== ring || worker.gate.waiting > 0)) return false;
    if (this.role === 'gateway') return true;
    const { settled, held } = this.controller.holdings();
    const share = ring.rangesOf(this.name) ?? RangeSet.EMPTY;
    return settled && rangesIn(held).equals(share) && this.#told.equals(share);
  }

  #listen() {
    const world = this.#world;
    this.controller.on('gained', (change) => {
      world.log('gained', this.id, change);
      if (!this.#told.intersect(rangesIn(change)).isEmpty) world.referee.flag('event', `${this.id} gains twice`);
      this.#told = this.#told.union(rangesIn(change));
    });
    this.controller.on('lost', (change) => {
      world.log('lost', this.id, change);
      if (!rangesIn(change).subtract(this.#told).isEmpty) world.referee.flag('event', `${this.id} loses twice`);
      this.#told = this.#told.subtract(rangesIn(change));
    });
    this.controller.on('handoff', () => {
      this.started = true;
    });
    this.controller.on('handoffTimeout', ({ side, waitingFor }) => {
      world.log('timeout', this.id, side, waitingFor);
      if (!world.mayTimeOut) world.referee.flag('timeout', `${this.id} on ${side} ${waitingFor}`);
    });
  }

  #hook(name) {
    const world = this.#world;
    const ringAtFirstTry = new Map();
    return (change) =>
      new Promise((resolve, reject) => {
        if (!ringAtFirstTry.has(change)) ringAtFirstTry.set(change, this.ring);
        const fails = world.chance(0.05);
        const end = fails ? undefined : world.referee.hook(name, this, change, ringAtFirstTry.get(change));
        this.thread.post(world.upTo(60), () => {
          end?.();
          (fails ? reject : resolve)();
          world.hasMicrotasks = true;
        });
      });
  }
}
