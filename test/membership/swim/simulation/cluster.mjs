import { Host } from './host.mjs';
import { Network } from './network.mjs';

const SEEDS = 3;

// On loopback, so that no secret is needed: nothing here opens a socket.
export const addressOf = (index) => `127.0.${(index >> 8) + 1}.${index & 255}:7946`;

export const memberOf = (index) => ({ name: `n${index}`, address: `10.0.0.1:${8000 + index}`, weight: 1, labels: {} });

export const statusAt = (node, name) => node.gossip.members().find((member) => member.name === name)?.status;

/** Real Gossip nodes on a simulated network. The class is passed in, as tests run src/ and benchmarks dist/. */
export class Cluster {
  /** Those not killed. Each has `name`, `host` and `gossip`. */
  nodes = [];
  /** Each time that a node took another for faulty: `{ by, name }`. */
  deaths = [];
  #setup;
  #started = 0;

  constructor({ Gossip, clock, random, options = {}, lifeguard = true }) {
    this.#setup = { Gossip, options, lifeguard };
    this.clock = clock;
    this.random = random;
    this.network = new Network(clock, random);
    // Machines that are up, where nothing listens yet.
    for (let index = 0; index < SEEDS; index++) {
      this.network.hosts.set(addressOf(index), new Host(this.network, addressOf(index)));
    }
  }

  /** Starts a node. `entered` then turns true, or to the error of its announcement. */
  add({ index = this.#started++, member = memberOf(index), ...more } = {}) {
    const { Gossip, options, lifeguard } = this.#setup;
    const host = new Host(this.network, addressOf(index));
    const join = Array.from({ length: SEEDS }, (_, seed) => addressOf(seed));
    const environment = { clock: host, transport: host, random: this.random, lifeguard };
    const gossip = new Gossip({ listen: host.address, join, name: member?.name, ...options, ...more }, environment);
    const node = { name: member?.name, index, member, host, gossip, entered: false };
    gossip.on('state', ({ name, state }) => state === 'faulty' && this.deaths.push({ by: node, name }));
    const settle = (outcome = true) => {
      node.entered = outcome;
    };
    gossip
      .start()
      .then(() => (member === null ? gossip.next('joined') : gossip.registration.announce(member, 'alive')))
      .then(() => settle(), settle);
    this.nodes.push(node);
    return node;
  }

  /** Starts nodes `spacing` ms apart. Gives the time from the last start until all list all. */
  async grow(count, spacing = 0) {
    for (let added = 0; added < count; added++) {
      if (added > 0 && spacing > 0) await this.run(spacing);
      this.add();
    }
    return this.whole();
  }

  kill(node) {
    node.host.kill();
    this.nodes = this.others(node);
  }

  others(...nodes) {
    return this.nodes.filter((node) => !nodes.includes(node));
  }

  /** Runs what is due in the next `ms`. Promises settle within a simulated millisecond. */
  async run(ms) {
    const { clock } = this;
    const end = clock.time + ms;
    for (;;) {
      await new Promise((resolve) => process.nextTick(resolve));
      if (!clock.step(end)) break;
      for (const until = Math.min(clock.time + 1, end); clock.step(until); );
    }
    clock.time = end;
  }

  /** Gives the simulated milliseconds until `holds()`, to within 2% or 1 ms. Throws after `limit`. */
  async until(holds, limit = 120_000) {
    const start = this.clock.time;
    for (let passed = 0; passed <= limit; passed = this.clock.time - start) {
      if (holds()) return passed;
      await this.run(Math.max(1, Math.floor(passed / 50)));
    }
    throw new Error(`not within ${limit} simulated ms: ${holds}`);
  }

  /** Until each of the nodes has met the condition. */
  each(nodes, holds, limit) {
    const waiting = [...nodes];
    return this.until(() => {
      while (waiting.length > 0 && holds(waiting.at(-1))) waiting.pop();
      return waiting.length === 0;
    }, limit);
  }

  /** Until all other nodes show the member in that status. */
  seen(node, status, limit) {
    return this.each(this.others(node), (other) => statusAt(other, node.name) === status, limit);
  }

  /** Until each node has listed every running member as alive. */
  whole(limit) {
    const names = new Set(this.nodes.flatMap(({ name }) => name ?? []));
    const running = ({ name, status }) => status === 'alive' && names.has(name);
    return this.each(this.nodes, ({ entered, gossip }) => entered && gossip.count(running) === names.size, limit);
  }

  /** The sum of a count in `stats()`. */
  total(count) {
    return this.nodes.reduce((sum, { gossip }) => sum + gossip.stats()[count], 0);
  }

  /** For `ms`, each of the nodes lags for `lag` ms at a time, with a second's rest, out of step with the others. */
  async slowDown(nodes, lag, ms) {
    const end = this.clock.time + ms;
    const cycle = (host) => {
      if (this.clock.time + lag > end) return;
      host.lag(lag);
      this.clock.after(lag + 1_000, () => cycle(host));
    };
    for (const { host } of nodes) this.clock.after(this.random() * Math.min(lag, ms - lag), () => cycle(host));
    await this.run(ms);
  }
}
