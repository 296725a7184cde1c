import { Ring } from '../../../src/ring/ring.ts';
import { LINGER } from '../../ownership/simulation/sessions.ts';
import { FakeClock } from '../../support/fake-clock.ts';
import { seededRandom } from '../../support/random.ts';
import { Changes, GATEWAY_CHANGES, PLANNED_CHANGES } from './changes.ts';
import { SimulatedPeerNetwork } from './network.ts';
import { SimulatedServices } from './services.ts';
import { SimulatedStoreServer } from './store.ts';

const KEYS = 8;
const STREAMS = 4;
const GIVE_UP_AFTER = 60_000;
/** These colour a whole schedule. The other faults are methods of Changes. */
const CONDITIONS = ['drift', 'stuck'];

/**
 * One random schedule for coordinated gateways, all of it drawn from the seed. `faults` names methods of Changes, `drift`
 * (clocks up to 8% apart) and `stuck` (requests that outlast the handoff timeout). `without` takes out the `wait` for
 * other gateways, or the `promise`, so that a gateway serves on without the store unasked, or `linger`, which is
 * otherwise a key of LINGER.
 */
export class GatewaySimulation {
  clock = new FakeClock();
  ttl = 2000;
  gateways = [];
  jobs = new Set();
  /** Every meaning that positions have had. */
  spaces = new Set();
  violations = [];
  /** How often the interesting things happened, to show that the checks had something to check. */
  counts = {
    served: 0,
    held: 0,
    handovers: 0,
    movedStreams: 0,
    unmoved: 0,
    hooks: 0,
    repeatedHooks: 0,
    failed: 0,
    inOutage: 0,
    lingered: 0,
  };
  #trace;
  #answered = [];
  #ending = false;

  constructor(seed, { faults = [], without, maxOutage, gatewayChanges = true, linger, trace }) {
    this.random = seededRandom(seed);
    Object.assign(this, { faults, without, gatewayChanges });
    this.#trace = trace;
    this.planned = faults.length === 0;
    this.linger = LINGER[linger];
    this.keepsSessions = linger === 'keeps' && this.planned;
    this.mayFail = faults.some((fault) => fault !== 'outage' && fault !== 'drift' && fault !== 'wipe');
    this.maxOutage = maxOutage ?? (this.mayFail ? this.pick([5000, 12_000]) : 60_000);
    this.hooks = this.chance(0.4);
    this.rolloutTime = this.pick([5, 400]);
    this.storeDelay = this.pick([1, 5, 15]);
    this.ipcDelay = this.pick([1, 20]);
    this.options = { timeout: faults.includes('stuck') ? 1500 : 10_000, queue: 1000, streamGrace: this.pick([0, 300]) };
    this.keys = Array.from({ length: KEYS }, (_, i) => `k${seed % 1000}.${i}`);
    this.keepsEpochs = true;
    this.chooseSpec();
    const messageDelay = this.pick([1, 5, 15]);
    this.store = new SimulatedStoreServer(this.clock);
    this.network = new SimulatedPeerNetwork(this.clock, () => this.delay(messageDelay));
    this.services = new SimulatedServices(this);
    this.changes = new Changes(this);
    this.members = Array.from({ length: this.pick([1, 2, 3]) }, () => this.changes.newMember());
  }

  chance = (p) => this.random() < p;
  upTo = (limit) => this.random() * limit;
  pick = (items) => items[Math.floor(this.random() * items.length)];
  /** Now and then a message takes ten times as long. */
  delay = (usual) => this.upTo(this.chance(0.05) ? 10 * usual : usual);

  log(...words) {
    const show = (word) => (typeof word === 'object' ? JSON.stringify(word) : word);
    this.#trace?.([this.clock.now().toFixed(1), ...words.map(show)].join(' '));
  }

  addViolation(kind, what) {
    this.violations.push(`${kind}: ${what} at ${this.clock.now().toFixed(1)} ms`);
    this.log('VIOLATION', kind, what);
  }

  chooseSpec() {
    const algorithm = this.pick(['rendezvous', 'nginx', 'nginx', 'ringpop']);
    const shards =
      this.pick([undefined, 7, 16]) ?? ((algorithm === 'rendezvous' || this.linger) && this.hooks ? 7 : undefined);
    if (this.spec || (algorithm === 'rendezvous' && shards === undefined)) this.keepsEpochs = false;
    const vnodes = algorithm === 'rendezvous' ? undefined : 4;
    this.spec = { algorithm, ownership: 'exclusive', ...(vnodes && { vnodes }), ...(shards && { shards }) };
  }

  timedOut(gateway, timeout) {
    if (!this.mayFail) this.addViolation('timeout', `${gateway.name} ${JSON.stringify(timeout)}`);
  }

  endStreamsOf(gateway) {
    for (const job of this.jobs) if (job.gateway === gateway && job.stream) job.hangUp();
  }

  async run() {
    const { changes, clock } = this;
    for (let i = this.pick([1, 2, 3, 3, 4]); i > 0; i--) changes.addGateway();
    if (!(await this.#settle())) return this;

    const span = this.planned ? this.pick([300, 1000]) * (this.linger ? 3 : 1) : 3 * this.ttl;
    const planned = [...PLANNED_CHANGES, ...(this.gatewayChanges ? GATEWAY_CHANGES : [])].filter(
      // Positions get a new meaning, and then nothing lingers.
      (change) => !(this.keepsSessions && change === 'respec'),
    );
    const faults = this.faults.filter((fault) => !CONDITIONS.includes(fault));
    const changeTimes = Array.from({ length: this.pick([1, 2, 4, 6]) }, () => this.upTo(span));
    for (const at of changeTimes) clock.after(at, () => changes[this.pick(planned)]());
    // Half of the faults strike in the middle of a move.
    const faultTime = () =>
      this.chance(0.5) ? this.pick(changeTimes) + this.upTo(this.rolloutTime + 200) : this.upTo(span);
    for (let i = faults.length && this.pick([1, 1, 2, 3]); i > 0; i--)
      clock.after(faultTime(), () => changes[this.pick(faults)]());
    for (let i = 0; i < STREAMS; i++) this.#request(this.pick(this.keys), true);
    const sessions = this.linger ? 3 * STREAMS : 0;
    for (let i = 0; i < sessions; i++) clock.after(this.upTo(span), () => this.#request(this.pick(this.keys), true));
    this.#keepRequesting(this.planned ? span / 40 : 150);
    await this.#advance(span + this.rolloutTime + 200);
    // Keys must become idle for the gateways to settle.
    this.#ending = this.linger !== undefined;
    if (await this.#settle()) await this.#end();
    return this;
  }

  #keepRequesting(every) {
    if (this.#ending) return;
    this.#request(this.pick(this.keys), false);
    this.clock.after(this.upTo(2 * every), () => this.#keepRequesting(every));
  }

  #request(key, stream) {
    const gateway = this.pick(this.gateways.filter(({ isReady }) => isReady));
    if (this.#ending) return;
    if (gateway === undefined) {
      if (!this.mayFail && !this.gatewayChanges) this.addViolation('failure', 'no gateway is ready');
      return;
    }
    if (gateway.coordinator.status.outage.mode === 'serving') this.counts.inOutage++;
    const isStuck = this.faults.includes('stuck') && this.chance(0.1);
    const job = { key, stream, gateway, duration: this.upTo(isStuck ? 6000 : this.planned ? 200 : 700), runs: 0 };
    const plane = this.pick(gateway.planes);
    job.hangUp = () => {
      job.hungUp = true;
      plane.thread.run(() => job.handle?.finish());
    };
    job.moved = () => {
      this.counts.movedStreams++;
      if (!this.services.hasMoved(key) && this.#keepsUnmovedKeys) this.addViolation('stream', `${key} has not moved`);
      if (this.keepsSessions) this.addViolation('drop', `${key} at ${gateway.name}`);
      job.handle.finish();
    };
    if (stream && this.linger) this.clock.after(this.upTo(2500), job.hangUp);
    this.jobs.add(job);
    plane.thread.run(() => plane.accept(job, (error) => this.#onAnswer(job, error)));
  }

  #onAnswer(job, error) {
    this.jobs.delete(job);
    this.#answered.push(job);
    if (job.traits.held > 0) this.counts.held++;
    if (error && !job.hungUp) {
      this.counts.failed++;
      if (!this.mayFail) this.addViolation('failure', `${job.key} at ${job.gateway.name}: ${error.message}`);
    }
    if (job.stream && !this.linger) this.clock.after(this.upTo(100), () => this.#request(job.key, true));
  }

  /** With hooks, a change of what positions mean makes every key wait. */
  get #keepsUnmovedKeys() {
    return !this.mayFail && !(this.hooks && this.spaces.size > 1);
  }

  get #ring() {
    return Ring.build(this.spec, this.members);
  }

  /** Until the gateways that are up, and no others, are registered and serve the true list. */
  async #settle() {
    const isSettled = (gateway, up, checksum) => {
      const { serving, moving, gateways, outage } = gateway.coordinator.status;
      const hasRing = gateway.planes.every(
        ({ ring, gate }) => ring?.checksum === checksum && ring.lingering.size === 0 && gate.waiting === 0,
      );
      return (
        serving && !moving && hasRing && outage.mode === 'off' && gateways.length === up.length && !gateway.draining
      );
    };
    for (const end = this.clock.now() + GIVE_UP_AFTER; this.clock.now() < end; await this.#advance(250)) {
      if (this.changes.pending > 0) continue;
      const up = this.gateways.filter(({ isUp }) => isUp);
      const { checksum } = this.#ring;
      if (up.every((gateway) => isSettled(gateway, up, checksum))) return true;
    }
    const up = this.gateways.filter(({ isUp }) => isUp);
    this.addViolation('stall', JSON.stringify(up.map(({ coordinator }) => coordinator.status)));
    return false;
  }

  async #end() {
    this.#ending = true;
    await this.#advance(2 * this.ipcDelay + 50);
    for (const { key, address } of this.services.strays(this.#ring))
      this.addViolation('stream', `${key} stays at ${address}`);
    for (const gateway of this.gateways) if (gateway.isUp) void gateway.drain();
    for (let i = 0; i < 40 && this.gateways.some(({ isUp }) => isUp); i++) await this.#advance(250);
    const left = JSON.parse(this.store.assignment.text).assignment.gateways;
    if (left.length > 0 && this.planned) this.addViolation('leak', `${left.map(({ name }) => name)} stay registered`);
    if (!this.#keepsUnmovedKeys || !this.keepsEpochs) return;
    for (const job of this.#answered.filter(({ key }) => !this.services.hasMoved(key))) {
      this.counts.unmoved++;
      if (job.traits.held > 0) this.addViolation('delay', `${job.key} never moved, but waited at ${job.gateway.name}`);
    }
  }

  async #advance(ms) {
    const end = this.clock.now() + ms;
    // The next tick comes once every promise that a timer has resolved has run its course.
    do await new Promise(process.nextTick);
    while (this.clock.step(end));
    this.clock.time = end;
  }
}
