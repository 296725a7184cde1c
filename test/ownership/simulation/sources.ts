/** What the sources share: the true list, which each node learns of late. */
export class SimulatedSource {
  records = new Map();
  sim;

  constructor(sim) {
    this.sim = sim;
  }

  get list() {
    return [...this.records.values()];
  }

  lag() {
    return this.sim.upTo(this.sim.viewDelay);
  }

  write(name, fields) {
    if (fields) this.records.set(name, { ...this.records.get(name), ...fields });
    else this.records.delete(name);
    this.sim.log('write', name, fields);
    this.publish(name);
  }

  change(node, fields) {
    if (this.records.has(node.name)) this.write(node.name, fields);
  }
}

/** A static, file or DNS list: whole lists, in order, some of them skipped. */
export class SimulatedList extends SimulatedSource {
  revision = 0;
  #seen = new Map();

  publish() {
    this.revision++;
    for (const node of this.#seen.keys()) this.deliver(node);
  }

  deliver(node, then) {
    const { list, revision } = this;
    node.thread.post(this.lag(), () => {
      if (node.cutOff.has('etcd')) return;
      if (revision > this.#seen.get(node)) {
        this.#seen.set(node, revision);
        node.setView(list, this.sim.fenced ? revision : undefined);
      }
      then?.();
    });
  }

  watch(node) {
    this.#seen.set(node, -1);
    this.deliver(node);
  }

  join(node, member) {
    this.write(member.name, member);
    if (node) this.watch(node);
  }

  leave(node, done) {
    this.write(node.name, undefined);
    if (node.drain) node.thread.post(this.lag(), () => node.drain(done));
    else done();
  }
}

/** Gossip: each record travels by itself, so nodes pass through different lists. */
export class SimulatedGossip extends SimulatedSource {
  #known = new Map();
  #version = 0;

  write(name, fields) {
    super.write(name, { ...fields, version: ++this.#version });
  }

  publish(name) {
    const record = this.records.get(name);
    for (const node of this.#known.keys()) {
      if (node.name === name) node.thread.run(() => this.#learn(node, [record]));
      else node.thread.post(this.lag(), () => this.#learn(node, [record]));
    }
  }

  /** It starts from what one other node knows. */
  watch(node, own = []) {
    const seeds = [...this.#known].filter(([seed]) => seed.isUp && !seed.draining);
    this.#known.set(node, new Map());
    this.#learn(node, [...(this.sim.pick(seeds)?.[1].values() ?? []), ...own]);
    for (const record of this.list) node.thread.post(this.lag(), () => this.#learn(node, [record]));
  }

  join(node, member) {
    this.write(member.name, member);
    this.watch(node, [this.records.get(member.name)]);
  }

  leave(node, done) {
    this.write(node.name, { status: 'leave' });
    node.drain(done);
  }

  crashed(node, done) {
    this.sim.clock.after(this.sim.upTo(2000), () => {
      this.write(node.name, { status: 'faulty' });
      done();
    });
  }

  #learn(node, records) {
    const known = this.#known.get(node);
    const news = records.filter(({ name, version }) => version > (known.get(name)?.version ?? 0));
    for (const record of news) known.set(record.name, record);
    if (news.length > 0) node.setView([...known.values()]);
  }
}

export const TTL = 2000;

/** etcd: one order of revisions, and a record that goes when its lease lapses. */
export class SimulatedEtcd extends SimulatedList {
  #leases = new Map();

  join(node, member) {
    const lease = { member, lapse: undefined, visible: false };
    this.#leases.set(node, lease);
    this.watch(node);
    const keepAliveLoop = () => {
      this.#keepAlive(node, lease);
      node.thread.post(TTL / 4, keepAliveLoop);
    };
    keepAliveLoop();
  }

  change(node, fields) {
    const lease = this.#leases.get(node);
    lease.member = { ...lease.member, ...fields };
    if (lease.lapse && !node.cutOff.has('etcd')) this.write(node.name, lease.member);
  }

  leave(node, done) {
    this.change(node, { status: 'leave' });
    this.#leases.get(node).gone = done;
    node.drain(() => {
      if (!(node.cutOff.has('etcd') && this.#leases.get(node).lapse)) this.#revoke(node);
    });
  }

  crashed(node, done) {
    const lease = this.#leases.get(node);
    lease.gone = done;
    if (!lease.lapse) this.#revoke(node);
  }

  /** A node that was cut off catches up. */
  healed(node) {
    this.change(node, {});
    this.deliver(node);
  }

  #keepAlive(node, lease) {
    if (node.cutOff.has('etcd')) return;
    const validUntil = this.sim.clock.now() + 0.9 * TTL;
    const renew = () => node.setLease(validUntil);
    const isNew = lease.lapse === undefined;
    lease.lapse?.cancel();
    lease.lapse = this.sim.clock.after(TTL, () => this.#revoke(node));
    if (isNew) {
      lease.visible = false;
      this.write(node.name, lease.member);
    }
    if (lease.visible) node.thread.post(this.sim.upTo(20), renew);
    else {
      const { lapse } = lease;
      this.deliver(node, () => {
        lease.visible ||= lease.lapse === lapse;
        renew();
      });
    }
  }

  #revoke(node) {
    const lease = this.#leases.get(node);
    lease.lapse?.cancel();
    if (lease.lapse) this.write(node.name, undefined);
    lease.lapse = undefined;
    if (!node.isUp) lease.gone?.();
  }
}
