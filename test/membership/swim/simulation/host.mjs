const CONNECT_TIMEOUT = 127_000;

/** One simulated process: the clock and the transport that its Gossip is given. */
export class Host {
  /** Nothing gets in or out, and nothing is refused. */
  unplugged = false;
  #network;
  #receiver;
  /** Tells each peer that holds a connection to this host that it has ended. */
  #held = new Set();
  #killed = false;
  #stalled = false;
  #lagging = false;
  #lateTimers = [];
  #lateMessages = [];

  constructor(network, address) {
    this.#network = network;
    this.address = address;
  }

  /** kill -9: no code runs again, and the kernel closes the sockets. */
  kill() {
    this.#killed = true;
    this.close();
  }

  /** SIGSTOP. The kernel still accepts connections and queues datagrams. As in Node, timers then run first. */
  stall(ms) {
    this.#stalled = true;
    this.lag(ms);
  }

  /** Lifeguard's slow node: timers run on time, while messages in and out wait. */
  lag(ms) {
    this.#lagging = true;
    this.#network.clock.after(ms, () => {
      this.#stalled = false;
      this.#lagging = false;
      for (const run of [...this.#lateTimers.splice(0), ...this.#lateMessages.splice(0)]) if (!this.#killed) run();
    });
  }

  now() {
    return this.#network.clock.now();
  }

  wall() {
    throw new Error('gossip must not depend on the wall clock');
  }

  after(ms, run) {
    let cancelled = false;
    const timer = this.#network.clock.after(ms, () => {
      if (this.#stalled) this.#lateTimers.push(() => cancelled || run());
      else if (!this.#killed) run();
    });
    return {
      cancel() {
        cancelled = true;
        timer.cancel();
      },
    };
  }

  async open({ port }, receiver) {
    this.#receiver = receiver;
    this.#network.hosts.set(this.address, this);
    return port;
  }

  async resolve(name) {
    return this.#network.names.get(name) ?? Promise.reject(new Error('no such name'));
  }

  send(address, bytes) {
    const network = this.#network;
    const to = network.hosts.get(address);
    network.largestDatagram = Math.max(network.largestDatagram, bytes.length);
    const arrive = () => to.#whenFree(() => to.#receiver?.datagram(bytes, this.address));
    this.#whenFree(() => network.datagram(this, to, arrive));
  }

  exchange(address, bytes, timeout) {
    return new Promise((resolve) => {
      const timer = this.after(timeout, () => resolve('silent'));
      this.#dial(address, bytes, (answer) => {
        timer.cancel();
        resolve(answer);
      });
    });
  }

  hold(address, bytes, ended) {
    let open = true;
    const cancel = () => {
      open = false;
      timer.cancel();
    };
    const end = () => {
      if (!open) return;
      cancel();
      ended();
    };
    const timer = this.after(CONNECT_TIMEOUT, end);
    this.#dial(address, bytes, end, () => timer.cancel());
    return { cancel };
  }

  async close() {
    this.#receiver = undefined;
    for (const end of this.#held) end();
    this.#held.clear();
  }

  #dial(address, bytes, done, connected) {
    const network = this.#network;
    const to = network.hosts.get(address);
    const answer = (result) => network.segment(to, this, () => this.#whenFree(() => done(result)));
    const hangUp = () => answer('closed');
    const serve = () => {
      const result = to.#receiver?.frame(bytes, `${this.address.split(':')[0]}:40000`);
      if (result === 'hold') return;
      if (to.#held.delete(hangUp)) answer(result ?? 'closed');
    };
    const accepted = () => {
      connected?.();
      network.segment(this, to, () => {
        to.#held.add(hangUp);
        if (to.#receiver === undefined) to.close();
        else to.#whenFree(serve);
      });
    };
    const knock = () => (to.#receiver === undefined ? answer('refused') : network.segment(to, this, accepted, true));
    this.#whenFree(() => network.segment(this, to, knock, true));
  }

  #whenFree(run) {
    if (this.#lagging) this.#lateMessages.push(run);
    else if (!this.#killed) run();
  }
}
