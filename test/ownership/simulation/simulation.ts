import { Ring } from '../../../src/ring/ring.ts';
import { FakeClock } from '../../support/fake-clock.ts';
import { seededRandom } from '../../support/random.ts';
import { ChangeInjector } from './change-injector.ts';
import { InvariantChecker } from './invariant-checker.ts';
import { SimulatedNetwork } from './network.ts';
import { SimulatedNode } from './node.ts';
import { RealEtcdSources } from './real-etcd-sources.ts';
import { LINGER } from './sessions.ts';
import { SimulatedEtcd, SimulatedGossip, SimulatedList } from './sources.ts';

const SOURCES = {
  gateway: SimulatedList,
  list: SimulatedList,
  gossip: SimulatedGossip,
  etcd: SimulatedEtcd,
  outage: RealEtcdSources,
};
const PLANNED = ['join', 'join', 'leave', 'leave', 'restart', 'weight', 'label', 'reload', 'changeRingSpec'];
const KEYS = 10;
const REQUESTS = 60;
const STREAMS = 3;
const GIVE_UP_AT = 90_000;

/**
 * One random schedule, all of it drawn from the seed. `setup` is a key of SOURCES. `faults` may name `crash`,
 * `partition`, `pause`, `addWorker` and `stuck` (requests that outlast the handoff timeout), and for `outage` the other
 * methods of ChangeInjector. With `onlyFaults` there is no planned change. `harmless` says that the faults must go
 * unnoticed, too. `without` names a safeguard of outage mode to take out. `linger` is a key of LINGER, and with
 * `withoutLinger` the checks expect it while the nodes do not have it.
 */
export class Simulation {
  clock = new FakeClock();
  nodes = [];
  jobs = new Set();
  hasMicrotasks = false;
  /** Code that awaits has been woken, and must run as far as it can before time moves on. */
  hasAsyncWork = false;
  /** A reload has given positions a new meaning under a service with hooks, which makes every key wait. */
  startedOver = false;
  slowest = 0;
  warmAt = Number.POSITIVE_INFINITY;
  #rings = new Map();
  #trace;
  #ending = false;

  constructor(
    seed,
    {
      setup,
      faults = [],
      withoutGate = false,
      trusted = true,
      trace,
      harmless = false,
      onlyFaults = harmless,
      without,
      linger,
      withoutLinger = false,
    },
  ) {
    this.random = seededRandom(seed);
    Object.assign(this, { setup, faults, withoutGate, trusted, harmless, onlyFaults, without, withoutLinger });
    this.#trace = trace;
    this.planned = faults.length === 0 || harmless;
    this.linger = LINGER[linger];
    this.keepsSessions = linger === 'keeps' && this.planned;
    this.fenced = setup === 'etcd' || setup === 'outage';
    this.plainServices = setup === 'gateway';
    this.mayTimeOut = !harmless && faults.some((fault) => fault !== 'crash' && fault !== 'addWorker');
    this.hooks = !this.plainServices && this.chance(0.4);
    this.viewDelay = this.pick([5, 100, 400]);
    this.messageDelay = this.pick([1, 5, 20]);
    this.ipcDelay = this.pick([1, 30]);
    this.options = { timeout: this.mayTimeOut ? 1500 : 10_000, queue: 1000, streamGrace: this.pick([0, 300]) };
    this.keys = Array.from({ length: KEYS }, (_, i) => `k${seed % 1000}.${i}`);
    this.chooseSpec();
    this.keepsPositions = this.hasRanges;
    this.checker = new InvariantChecker(this);
    this.network = new SimulatedNetwork(this);
    this.source = new SOURCES[setup](this);
    this.injector = new ChangeInjector(this);
  }

  chance = (p) => this.random() < p;
  upTo = (limit) => this.random() * limit;
  pick = (items) => items[Math.floor(this.random() * items.length)];

  /** Clocks gain or lose up to 5%, and often just that much. */
  clockRate() {
    return this.setup === 'outage' ? this.pick([0.95, 1.05, 0.95 + this.upTo(0.1)]) : 1;
  }

  /** Nothing may move or wait now. */
  get isQuiet() {
    return this.harmless && this.clock.now() >= this.warmAt;
  }

  log(...words) {
    const show = (word) => (typeof word === 'object' ? JSON.stringify(word) : word);
    this.#trace?.([this.clock.now().toFixed(1), ...words.map(show)].join(' '));
  }

  get hasRanges() {
    return this.spec.algorithm !== 'rendezvous' || this.spec.shards !== undefined;
  }

  chooseSpec() {
    const before = this.spec && this.hasRanges;
    // Hooks are not called on a ring without ranges, so a cluster that uses them does not cross that line.
    do {
      const algorithm = this.pick(['ketama', 'rendezvous', 'nginx', 'ringpop']);
      const vnodes = algorithm === 'ketama' ? 1 : 4;
      const shards = this.pick(this.linger && this.hooks ? [7, 16] : [undefined, undefined, 7, 16]);
      this.spec = { algorithm, vnodes, shards, select: { role: 'on' } };
    } while (this.hooks && before !== undefined && before !== this.hasRanges);
  }

  ringOf(spec, records) {
    const members = records.filter(({ status, labels }) => (status === 'alive' || status === 'suspect') && labels.role);
    const id = `${spec.algorithm} ${spec.shards} ${members.map(({ name, address, weight }) => name + weight + address).sort()}`;
    if (!this.#rings.has(id)) this.#rings.set(id, Ring.build(spec, members));
    const ring = this.#rings.get(id);
    if (this.clock.now() >= this.warmAt && records.length > 0) this.checker.sawRing(ring);
    return ring;
  }

  async run() {
    // The etcd watcher spreads its retries with it.
    const { random } = Math;
    Math.random = this.random;
    try {
      return await this.#run();
    } finally {
      Math.random = random;
    }
  }

  async #run() {
    const { injector, clock } = this;
    for (let i = this.pick([1, 2, 3, 3, 4]); i > 0; i--) {
      injector.addInitialMember();
      if (!this.trusted) await this.#settle();
    }
    if (this.plainServices || this.chance(0.2)) {
      const gateway = new SimulatedNode(this);
      this.nodes.push(gateway);
      this.source.watch(gateway);
    }
    await this.#settle();
    await this.#advance(this.ipcDelay);
    this.warmAt = clock.now();
    this.checker.sawRing(this.#ring);

    const span = this.planned && !this.harmless ? this.pick([300, 1000]) * (this.linger ? 3 : 1) : 5000;
    const sometime = (run) => clock.after(this.upTo(span), run);
    let changes = [
      ...(this.onlyFaults ? [] : PLANNED),
      ...this.faults.flatMap((fault) => (fault === 'stuck' ? [] : [fault, fault, fault])),
    ];
    if (this.setup === 'list' || this.plainServices) changes.push('replace');
    // These give positions a new meaning, or a name to another process, and then nothing lingers.
    if (this.keepsSessions) changes = changes.filter((change) => change !== 'changeRingSpec' && change !== 'replace');
    for (let i = this.trusted ? this.pick([1, 2, 4, 7]) : 1; i > 0; i--) sometime(() => injector[this.pick(changes)]());
    for (let i = 0; i < REQUESTS; i++) sometime(() => this.#request(this.pick(this.keys), false));
    for (let i = 0; i < STREAMS; i++) this.#request(this.pick(this.keys), true);
    if (this.linger) for (let i = 0; i < 3 * STREAMS; i++) sometime(() => this.#request(this.pick(this.keys), true));
    await this.#advance(span);
    if (!(await this.#settle())) return this.checker;

    await this.#advance(this.options.streamGrace + this.ipcDelay);
    this.checker.close(this.#ring);
    this.#ending = true;
    for (const job of this.jobs) job.hangUp();
    if (await this.#settle()) for (const node of this.nodes) if (node.isUp) node.close();
    return this.checker;
  }

  /** The service. `done` gets a kind of fault, or nothing. */
  work(job, host, thread, epoch, done) {
    if (job.aborted) return done('reset');
    const end = this.checker.begin(job, host, thread, epoch);
    let over = false;
    job.finish = (kind) => {
      if (over) return;
      over = true;
      end();
      thread.run(() => done(kind));
    };
    if (!job.stream) thread.post(job.duration, job.finish);
    else if (job.hungUp) job.finish();
    else {
      this.clock.after(this.upTo(20), () => {
        for (const mark of job.onHead) mark();
      });
    }
  }

  get #ring() {
    return this.ringOf(this.spec, this.source.list);
  }

  #request(key, stream) {
    const entry = this.pick(this.nodes.filter((node) => node.isUp && !node.draining && node.workers[0].ring));
    if (entry === undefined || this.#ending) return;
    const isStuck = this.faults.includes('stuck') && this.chance(0.1);
    const duration = this.upTo(isStuck ? 6000 : this.planned ? 200 : 900);
    const job = { key, stream, entry, duration, sentAt: this.clock.now(), runs: 0, onHead: [] };
    job.hangUp = () => {
      job.hungUp = true;
      this.clock.after(this.upTo(5), () => job.finish?.());
    };
    job.abort = () => {
      job.aborted = true;
      job.finish?.('reset');
    };
    // A session ends by itself, so that its key can move in the end.
    if (stream && this.linger) this.clock.after(this.upTo(2500), job.hangUp);
    this.jobs.add(job);
    const worker = this.pick(entry.workers);
    worker.thread.run(() => worker.accept(job, (error) => this.#answered(job, error)));
  }

  #answered(job, error) {
    this.jobs.delete(job);
    const crashLoss = this.faults.includes('crash') && error?.mayHaveRun;
    if (error ? !(this.mayTimeOut || crashLoss) : job.runs === 0) {
      this.checker.addViolation('failure', `${job.key} from ${job.entry.id}: ${error?.message ?? 'never ran'}`);
    }
    if (!job.stream) this.slowest = Math.max(this.slowest, this.clock.now() - job.sentAt - job.duration);
    else if (!this.linger) this.clock.after(this.upTo(100), () => this.#request(job.key, true));
  }

  async #settle() {
    const isOver = (job) => !job.entry.isUp || (job.stream && job.runs > 0 && !job.hungUp);
    while (this.clock.now() < GIVE_UP_AT) {
      await this.#advance(500);
      if (this.injector.busy > 0 || ![...this.jobs].every(isOver)) continue;
      const ring = this.#ring;
      if (this.nodes.every((node) => !node.isUp || node.isSettledOn(ring))) return true;
    }
    const late = this.nodes.filter((node) => node.isUp && (node.draining || !node.isSettledOn(this.#ring)));
    this.checker.addViolation('stall', `${late.map(({ id }) => id)} and ${this.jobs.size} requests never settle`);
    return false;
  }

  async #advance(ms) {
    const end = this.clock.now() + ms;
    while (this.clock.step(end)) {
      while (this.hasAsyncWork) {
        this.hasAsyncWork = false;
        await new Promise(process.nextTick);
      }
      if (!this.hasMicrotasks && this.injector.busy === 0) continue;
      this.hasMicrotasks = false;
      // One turn for a hook's promise, and one for what its end resolves.
      await undefined;
      await undefined;
    }
    this.clock.advance(end - this.clock.now());
  }
}
