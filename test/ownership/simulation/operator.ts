import { Node } from './node.ts';
import { TTL } from './sources.ts';

const NAMES = ['a', 'b', 'c', 'd', 'e', 'f'];
const ON = { role: 'on' };

/** Does things to the cluster, without waiting for one to end before the next. */
export class Operator {
  /** Changes begun and not yet over. */
  busy = 0;
  #world;
  /** By name. Behind a gateway these are plain services. */
  #running = new Map();
  #free = [...NAMES];
  #port = 100;

  constructor(world) {
    this.#world = world;
  }

  addFounder() {
    this.join(ON);
  }

  join(labels = this.#world.chance(0.85) ? ON : {}) {
    const world = this.#world;
    const name = world.pick(this.#free);
    if (name === undefined) return;
    const usual = `127.0.0.1:${1 + NAMES.indexOf(name)}`;
    const isTaken = world.nodes.some((node) => node.isUp && node.address === usual);
    const address = isTaken || world.chance(0.5) ? this.#newAddress() : usual;
    this.#start({ name, address, weight: 1, labels, status: 'alive' });
  }

  leave() {
    this.#stop((node, done) => this.#world.source.leave(node, done));
  }

  /** The same name comes back as a new process. */
  restart() {
    this.#stop((node, done, member) =>
      this.#world.source.leave(node, () => {
        done();
        this.#start(member);
      }),
    );
  }

  /** A list gives a name to a process at another address, while the old one still runs. */
  replace() {
    const world = this.#world;
    const entry = this.#spare();
    if (entry === undefined) return;
    const { member, node } = entry;
    world.referee.leaves(member.name);
    node.replaced = true;
    this.#start({ ...member, address: this.#newAddress() });
    if (world.plainServices) return;
    this.busy++;
    node.thread.post(world.upTo(2 * world.viewDelay), () => node.drain(() => this.busy--));
  }

  addWorker() {
    const node = this.#world.pick(this.#world.nodes);
    node.thread.run(() => node.addWorker(false));
  }

  weight() {
    this.#change(this.#world.pick([...this.#running.values()]), { weight: this.#world.pick([0.5, 1, 2, 3]) });
  }

  label() {
    const entry = this.#spare();
    if (entry) this.#change(entry, { labels: entry.member.labels === ON ? {} : ON });
  }

  /** A reload that changes nothing. */
  reload() {
    const node = this.#world.pick(this.#world.nodes);
    node.thread.run(() => {
      node.controller.configure(this.#world.options);
      node.setView();
    });
  }

  /** A reload to another algorithm or number of shards. */
  respec() {
    const world = this.#world;
    const { space } = world.ringOf(world.spec, []);
    world.chooseSpec();
    world.keepsPositions = false;
    // A service must let go of all its old shards before it is given new ones.
    if (world.hooks && space !== world.ringOf(world.spec, []).space) world.startedOver = true;
    for (const node of world.nodes) {
      node.thread.post(world.upTo(world.viewDelay), () => {
        node.spec = world.spec;
        node.setView();
      });
    }
  }

  crash() {
    this.#stop((node, done) => {
      node.kill();
      this.#world.source.crashed(node, done);
    });
  }

  partition() {
    const world = this.#world;
    const { node } = world.pick([...this.#running.values()]);
    if (node.cutOff.size > 0) return;
    node.cutOff = new Set(world.pick([['etcd'], ['peers'], ['etcd', 'peers']]));
    world.log('partition', node.id, [...node.cutOff]);
    this.#for(world.upTo(2.5 * TTL), () => {
      node.cutOff.clear();
      if (node.isUp) world.source.healed?.(node);
    });
  }

  /** Of the whole node, or of one of its processes. */
  pause() {
    const world = this.#world;
    const { threads, id } = world.pick([...this.#running.values()]).node;
    const ms = world.upTo(2.5 * TTL);
    const paused = world.chance(0.5) ? threads : [world.pick(threads)];
    world.log(
      'pause',
      id,
      ms,
      paused.map((thread) => threads.indexOf(thread)),
    );
    for (const thread of paused) thread.pause(ms);
    this.#for(ms, () => {});
  }

  #newAddress() {
    return `127.0.0.1:${this.#port++}`;
  }

  #for(ms, then) {
    this.busy++;
    this.#world.clock.after(ms, () => {
      this.busy--;
      then();
    });
  }

  #start(member) {
    const world = this.#world;
    const node = world.plainServices ? undefined : new Node(world, member);
    if (node) world.nodes.push(node);
    this.#free = this.#free.filter((name) => name !== member.name);
    this.#running.set(member.name, { member, node: node ?? { name: member.name } });
    world.source.join(node, member);
  }

  #stop(how) {
    const entry = this.#spare();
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
    this.#world.source.change(entry.node, fields);
  }

  /** One that the ring can do without. A list must keep a member that can tell newcomers of those it has dropped. */
  #spare() {
    const all = [...this.#running.values()];
    const anchors = all.filter(
      ({ member, node }) => member.labels === ON && (this.#world.setup !== 'list' || node.started),
    );
    return this.#world.pick(all.filter((entry) => anchors.some((anchor) => anchor !== entry)));
  }
}
