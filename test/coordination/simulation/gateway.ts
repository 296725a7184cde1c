import { Emitter } from '../../../src/common/emitter.ts';
import { Keyring } from '../../../src/common/keyring.ts';
import { Coordinator } from '../../../src/coordination/coordinator.ts';
import { ControllerRegistry } from '../../../src/ownership/handoff/controller-registry.ts';
import { RangeSet } from '../../../src/ring/ranges.ts';
import { SimulatedThread } from '../../ownership/simulation/thread.ts';
import { SimulatedPlane } from './plane.ts';
import { SimulatedStore } from './store.ts';

const NO_SECRET = new Keyring([], 'coordination');
const CHECKSUMS = { routes: '', hooks: '', members: '' };

/** One gateway process: the real coordinator and controllers, and its data planes. */
export class SimulatedGateway {
  planes = [];
  ring;
  draining = false;
  /** When its last pause began. */
  pausedAt = Number.NEGATIVE_INFINITY;
  #sim;
  #generation = 0;
  #settings;
  #list;

  constructor(sim, address) {
    const { clock, ttl, maxOutage } = sim;
    this.#sim = sim;
    this.name = `g${sim.gateways.length}`;
    this.address = address ?? `${this.name}:1`;
    this.rate = sim.faults.includes('drift') ? 0.96 + sim.upTo(0.08) : 1;
    const thread = new SimulatedThread(clock, this.rate);
    this.thread = thread;
    this.endpoint = Object.assign(sim.network.endpoint(this.name, this.address, thread), { gateway: this });
    this.store = new SimulatedStore({ server: sim.store, clock, thread, ttl, delay: () => sim.delay(sim.storeDelay) });
    this.#readConfig();

    const events = new Emitter().on('handoffTimeout', (timeout) => sim.timedOut(this, timeout));
    for (const event of ['leaderChanged', 'gatewaysChanged', 'outage', 'coordinationProblem']) {
      events.on(event, (payload) => sim.log(event, this.name, payload));
    }
    const coordinated = { fenceTime: ttl, onBusy: () => this.coordinator.advance() };
    this.controllers = new ControllerRegistry({ clock: thread, events, coordinated });
    this.coordinator = new Coordinator({
      ...{ store: this.store, kind: 'simulated', isShared: true, clock: thread, events },
      network: sim.without === 'promise' ? withoutPromises(this.endpoint) : this.endpoint,
      self: { name: this.name, address: this.address, ttl, maxOutage },
      controllers: this.controllers,
      answers: { watch() {}, isDead: () => false },
      settings: () => this.#settings,
      list: () => this.#list,
      callHook: (name, member, change) => sim.services.hook(this, name, member, change),
      listener: {
        onView: (view) => this.#setView(view),
        onStatus() {},
        onFatal: (error) => sim.addViolation('fatal', error.message),
        onWarning() {},
      },
    });
    const count = sim.pick([1, 1, 2]);
    for (let i = 0; i < count; i++) this.planes.push(new SimulatedPlane(sim, this, count === 1));
    const config = { rings: { default: { ownership: 'exclusive' } }, handoff: sim.options, membership: {} };
    this.controllers.configure(config, undefined, {});
    for (const plane of this.planes) this.controllers.attach(plane);
    void this.coordinator.start();
  }

  get threads() {
    return [...new Set([this.thread, ...this.planes.map(({ thread }) => thread)])];
  }

  get isUp() {
    return !this.thread.dead;
  }

  /** What a load balancer goes by. */
  get isReady() {
    return this.isUp && !this.draining && this.coordinator.serving && this.planes.every(({ ring }) => ring);
  }

  /** Takes up the true list and ring settings. */
  reload() {
    this.#readConfig();
    if (this.#sim.chance(0.5)) this.coordinator.renewView();
    else this.coordinator.advance();
  }

  async drain() {
    const sim = this.#sim;
    const sleep = (ms) => new Promise((resolve) => this.thread.post(ms, resolve));
    this.draining = true;
    await sleep(sim.upTo(100));
    await this.coordinator.finishMove(sim.pick([20, 15_000]));
    await this.coordinator.resign();
    this.endpoint.port = 'closed';
    while (this.planes.some(({ forwarder }) => forwarder.inflight > 0)) {
      sim.endStreamsOf(this);
      await sleep(50);
    }
    await this.coordinator.finishMove(15_000);
    await this.close(true);
  }

  async close(leave) {
    await this.coordinator.close(leave);
    this.controllers.close();
    for (const { gate } of this.planes) gate.close();
    await new Promise((resolve) => this.thread.post(600, resolve));
    const timers = this.threads.reduce((sum, thread) => sum + thread.timers, 0);
    if (timers > 0) this.#sim.addViolation('leak', `${this.name} leaves ${timers} timers`);
    this.kill('closed');
  }

  kill(port) {
    this.#sim.log('gone', this.name, port);
    this.endpoint.port = port;
    for (const thread of this.threads) thread.dead = true;
    void this.store.close();
    this.#sim.services.disconnect(this);
  }

  #readConfig() {
    const { spec, members, hooks, options, linger, without } = this.#sim;
    const rings = { default: spec };
    this.#settings = {
      rings,
      linger: new Map(linger && without !== 'linger' ? [['default', linger]] : []),
      hasHooks: hooks,
      handoffTimeout: options.timeout,
      checksums: CHECKSUMS,
      keyring: NO_SECRET,
    };
    // Named, so that a newcomer whose list has moved on is not taken for another cluster's.
    this.#settings.cluster = 'simulated';
    this.#list = { members, silent: [] };
  }

  #setView({ rings, handoffRecords, moves }) {
    const sim = this.#sim;
    const generation = ++this.#generation;
    const move = moves.get('default');
    this.ring = rings.get('default');
    sim.log(
      'view',
      this.name,
      this.coordinator.assignment.version,
      this.ring.space,
      this.ring.members.map(({ name }) => name).join(),
      ...this.ring.lingering.groups.map(({ member, positions }) => `${member.name}:${positions}`),
    );
    sim.counts.lingered += this.ring.lingering.size;
    sim.services.sawRing(this.ring);
    for (const plane of this.planes) plane.setRing(this.ring, generation);
    const told = sim.without === 'wait' ? new Map([['default', { ...move, closed: RangeSet.EMPTY }]]) : moves;
    this.controllers.setView(rings, { generation, records: handoffRecords }, told);
  }
}

/** Takes every promise for given. */
function withoutPromises(endpoint) {
  const call = async (to, topic, fields, timeout) =>
    fields.type === 'ask' ? { fields: { promised: true } } : endpoint.call(to, topic, fields, timeout);
  return { ...endpoint, call };
}
