// Plain JavaScript without imports, so that bench/ can load it too.

/** A store as etcd is one: one order of changes, leases that lapse by its own clock, and a watch for each client. */
export class SimulatedStoreServer {
  assignment;
  /** By name: `{ text, ttl, timer }`. */
  leases = new Map();
  clients = new Set();
  down = false;
  /** What has gone over the wire. A watch is counted as sending only what changed. */
  traffic = { assignmentWrites: 0, leaseWrites: 0, renewals: 0, bytesIn: 0, events: 0, bytesOut: 0 };
  #clock;
  #writes = 0;

  constructor(clock) {
    this.#clock = clock;
  }

  get snapshot() {
    return { assignment: this.assignment, leases: new Map([...this.leases].map(([name, { text }]) => [name, text])) };
  }

  write(text, over) {
    this.traffic.assignmentWrites++;
    this.traffic.bytesIn += text.length;
    if (over !== this.assignment?.token) return false;
    this.assignment = { text, token: `${++this.#writes}` };
    this.#publish(text);
    return true;
  }

  grant(name, ttl) {
    const lease = { name, ttl, lapsed: false, updates: 0 };
    this.#extend(lease);
    return lease;
  }

  /** `serial` keeps a write that arrives late from undoing a later one. */
  put(lease, text, serial) {
    if (lease.lapsed || serial < lease.updates) return;
    this.traffic.leaseWrites++;
    this.traffic.bytesIn += text.length;
    this.leases.set(lease.name, Object.assign(lease, { text, updates: serial }));
    this.#publish(text);
  }

  renew(lease) {
    this.traffic.renewals++;
    if (!lease.lapsed) this.#extend(lease);
    return !lease.lapsed;
  }

  revoke(lease) {
    lease.lapsed = true;
    lease.timer.cancel();
    if (this.leases.delete(lease.name)) this.#publish(lease.name);
  }

  /** After a restart etcd starts every lease afresh. After a stall it drops all that are overdue at once. */
  comeBack(how) {
    this.down = false;
    if (how === 'wipe') this.assignment = undefined;
    for (const lease of [...this.leases.values()]) {
      if (how === 'restart') this.#extend(lease);
      else if (how === 'wipe' || lease.endsAt <= this.#clock.now()) this.revoke(lease);
    }
    this.#publish('');
  }

  #extend(lease) {
    lease.timer?.cancel();
    lease.endsAt = this.#clock.now() + lease.ttl;
    lease.timer = this.#clock.after(lease.ttl, () => this.down || this.revoke(lease));
  }

  #publish(change) {
    this.traffic.events += this.clients.size;
    this.traffic.bytesOut += this.clients.size * change.length;
    const { snapshot } = this;
    for (const client of this.clients) client.deliver(snapshot);
  }
}

const TIMEOUT = 500;

/** One process's `Store`. `requestsCut` and `repliesCut` are the two directions of its link. */
export class SimulatedStore {
  description = 'the simulated store';
  requestsCut = false;
  repliesCut = false;
  #server;
  #clock;
  #thread;
  #ttl;
  #delay;
  #listener;
  #watch;

  /** `clock` is the true one, and `delay` gives the time that a message takes. */
  constructor({ server, clock, thread, ttl, delay }) {
    this.#server = server;
    this.#clock = clock;
    this.#thread = thread;
    this.#ttl = ttl;
    this.#delay = delay;
    this.#watch = thread.channel(delay);
  }

  async start(listener) {
    this.#listener = listener;
    this.#server.clients.add(this);
    this.heal();
  }

  heal() {
    this.requestsCut = this.repliesCut = false;
    this.deliver(this.#server.snapshot);
  }

  deliver(snapshot) {
    if (this.#hears) this.#watch(() => this.#hears && this.#listener?.onSnapshot(snapshot));
  }

  write(text, over) {
    return this.#call(() => this.#server.write(text, over));
  }

  async lease(name, text) {
    const server = this.#server;
    const lease = await this.#call(() => server.grant(name, this.#ttl));
    let serial = 0;
    const update = (record, at = ++serial) => this.#call(() => server.put(lease, record, at));
    await update(text);
    return {
      update: (record) => update(record),
      renew: () => this.#call(() => server.renew(lease)),
      release: () => this.#call(() => server.revoke(lease)),
    };
  }

  async close() {
    this.#listener = undefined;
    this.#server.clients.delete(this);
  }

  get #hears() {
    return !this.repliesCut && !this.#server.down;
  }

  #call(run) {
    return new Promise((resolve, reject) => {
      if (this.#listener === undefined) throw new Error('the store is closed');
      const timer = this.#thread.post(TIMEOUT, () => reject(new Error('no answer')));
      this.#clock.after(this.#delay(), () => {
        if (this.requestsCut || this.#server.down) return;
        const result = run();
        this.#thread.post(this.#delay(), () => {
          if (!this.#hears) return;
          timer.cancel();
          resolve(result);
        });
      });
    });
  }
}
