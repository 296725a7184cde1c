import { SimulatedNode } from './node.ts';
import { TTL } from './sources.ts';

const NAMES = ['a', 'b', 'c', 'd', 'e', 'f'];
const ON = { role: 'on' };

/** Does things to the cluster, without waiting for one to end before the next. */
export class ChangeInjector {
  /** Changes begun and not yet over. */
  busy = 0;
  #sim;
  /** By name. Behind a gateway these are plain services. */
  #running = new Map();
  #free = [...NAMES];
  #port = 100;

  constructor(sim) {
    this.#sim = sim;
  }

  addInitialMember() {
    this.join(ON);
  }

  join(labels = this.#sim.chance(0.85) ? ON : {}) {
    const sim = this.#sim;
    const name = sim.pick(this.#free);
    if (name === undefined) return;
    const usual = `127.0.0.1:${1 + NAMES.indexOf(name)}`;
    const isTaken = sim.nodes.some((node) => node.isUp && node.address === usual);
    const address = isTaken || sim.chance(0.5) ? this.#newAddress() : usual;
    this.#start({ name, address, weight: 1, labels, status: 'alive' });
  }

  leave() {
    this.#stop((node, done) => this.#sim.source.leave(node, done));
  }

  /** The same name comes back as a new process. */
  restart() {
    this.#stop((node, done, member) =>
      this.#sim.source.leave(node, () => {
        done();
        this.#start(member);
      }),
    );
  }

  /** A list gives a name to a process at another address, while the old one still runs. */
  replace() {
    const sim = this.#sim;
    const entry = this.#pickRemovable();
    if (entry === undefined) return;
    const { member, node } = entry;
    sim.checker.leaves(member.name);
    node.replaced = true;
    this.#start({ ...member, address: this.#newAddress() });
    if (sim.plainServices) return;
    this.busy++;
    node.thread.post(sim.upTo(2 * sim.viewDelay), () => node.drain(() => this.busy--));
  }

  addWorker() {
    const node = this.#sim.pick(this.#sim.nodes);
    node.thread.run(() => node.addWorker(false));
  }

  weight() {
    this.#change(this.#sim.pick([...this.#running.values()]), { weight: this.#sim.pick([0.5, 1, 2, 3]) });
  }

  label() {
    const entry = this.#pickRemovable();
    if (entry) this.#change(entry, { labels: entry.member.labels === ON ? {} : ON });
  }

  /** A reload that changes nothing. */
  reload() {
    const node = this.#sim.pick(this.#sim.nodes);
    node.thread.run(() => {
      node.controller.configure(this.#sim.options);
      node.setView();
    });
  }

  /** A reload to another algorithm or number of shards. */
  changeRingSpec() {
    const sim = this.#sim;
    const { space } = sim.ringOf(sim.spec, []);
    sim.chooseSpec();
    sim.keepsPositions = false;
    // A service must let go of all its old shards before it is given new ones.
    if (sim.hooks && space !== sim.ringOf(sim.spec, []).space) sim.startedOver = true;
    for (const node of sim.nodes) {
      node.thread.post(sim.upTo(sim.viewDelay), () => {
        node.spec = sim.spec;
        node.setView();
      });
    }
  }

  crash() {
    this.#stop((node, done) => {
      node.kill();
      this.#sim.source.crashed(node, done);
    });
  }

  partition() {
    const sim = this.#sim;
    const { node } = sim.pick([...this.#running.values()]);
    if (node.cutOff.size > 0) return;
    node.cutOff = new Set(sim.pick([['etcd'], ['peers'], ['etcd', 'peers']]));
    sim.log('partition', node.id, [...node.cutOff]);
    this.#busyFor(sim.upTo(2.5 * TTL), () => {
      node.cutOff.clear();
      if (node.isUp) sim.source.healed?.(node);
    });
  }

  /** Only some of a member's messages are lost, to its peers or to etcd. */
  oneWayPartition() {
    const { pick } = this.#sim;
    const cuts = [pick(['etcd', 'etcd answers', 'watch']), pick(['incoming', 'outgoing', 'answers', 'peers'])];
    this.#cut([this.#pickNode()], pick([cuts, cuts, [cuts[0]], [cuts[1]]]));
  }

  cutFromEtcd() {
    this.#cut([this.#pickNode()], ['etcd']);
  }

  /** All members lose an etcd that is up, and a newcomer starts once their leases have lapsed. */
  newcomerWhileCutOff() {
    const sim = this.#sim;
    this.#cut(
      [...this.#running.values()].map(({ node }) => node),
      ['etcd'],
      sim.pick([2, 3, 6]) * TTL,
    );
    this.#busyFor(TTL * (0.5 + sim.upTo(1)), () => this.join());
  }

  /** etcd is killed or frozen. */
  outage() {
    this.#stopEtcd(this.#sim.pick(['killed', 'frozen']));
  }

  /** etcd comes back empty. */
  dataLoss() {
    this.#stopEtcd('wiped');
  }

  /** Unlike after `crash`, nothing at its address refuses a connection. */
  hostDies() {
    this.#stop((node, done) => {
      node.cutOff.add('host');
      node.kill();
      this.#sim.source.crashed(node, done);
    });
  }

  /** Every member is killed, and started again as it was. */
  crashAll() {
    for (const { member, node } of [...this.#running.values()]) {
      node.kill();
      this.#start(member);
    }
  }

  /** Of the whole node, or of one of its processes. */
  pause() {
    const sim = this.#sim;
    const { threads, id } = sim.pick([...this.#running.values()]).node;
    const ms = sim.upTo(2.5 * TTL);
    const paused = sim.chance(0.5) ? threads : [sim.pick(threads)];
    sim.log(
      'pause',
      id,
      ms,
      paused.map((thread) => threads.indexOf(thread)),
    );
    for (const thread of paused) thread.pause(ms);
    this.#busyFor(ms, () => {});
  }

  #pickNode() {
    return this.#sim.pick([...this.#running.values()]).node;
  }

  #cut(nodes, cuts, ms = this.#sim.upTo(4 * TTL)) {
    const sim = this.#sim;
    const whole = nodes.filter(({ cutOff }) => cutOff.size === 0);
    for (const node of whole) node.cutOff = new Set(cuts);
    sim.log('cut', ms, cuts, ...whole.map(({ id }) => id));
    this.#busyFor(ms, () => {
      for (const node of whole) for (const cut of cuts) node.cutOff.delete(cut);
    });
  }

  #stopEtcd(how) {
    const { etcd } = this.#sim.source;
    if (etcd.state !== 'up') return;
    etcd.stop(how);
    this.#busyFor(this.#sim.upTo(4 * TTL), () => etcd.resume());
  }

  #newAddress() {
    return `127.0.0.1:${this.#port++}`;
  }

  #busyFor(ms, then) {
    this.busy++;
    this.#sim.clock.after(ms, () => {
      this.busy--;
      then();
    });
  }

  #start(member) {
    const sim = this.#sim;
    const node = sim.plainServices ? undefined : new SimulatedNode(sim, member);
    if (node) sim.nodes.push(node);
    this.#free = this.#free.filter((name) => name !== member.name);
    this.#running.set(member.name, { member, node: node ?? { name: member.name } });
    sim.source.join(node, member);
  }

  #stop(how) {
    const entry = this.#pickRemovable();
    if (entry === undefined || entry.node.thread?.paused) return;
    const { member, node } = entry;
    this.#running.delete(member.name);
    this.busy++;
    const done = () => {
      this.busy--;
      this.#free.push(member.name);
    };
    how(node, done, member);
  }

  #change(entry, fields) {
    entry.member = { ...entry.member, ...fields };
    this.#sim.source.change(entry.node, fields);
  }

  /** One that the ring can do without. A list must keep a member that can tell joining nodes of those it has dropped. */
  #pickRemovable() {
    const all = [...this.#running.values()];
    const anchors = all.filter(
      ({ member, node }) => member.labels === ON && (this.#sim.setup !== 'list' || node.started),
    );
    return this.#sim.pick(all.filter((entry) => anchors.some((anchor) => anchor !== entry)));
  }
}
