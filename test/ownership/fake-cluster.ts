import { Gate } from '../../src/ownership/gate/request-holding-gate.ts';
import { GatewayHandoffController } from '../../src/ownership/handoff/gateway-controller.ts';
import { MemberHandoffController } from '../../src/ownership/handoff/member-controller.ts';
import { Ring } from '../../src/ring/ring.ts';
import { FakeClock } from '../support/fake-clock.ts';
import { seededRandom } from '../support/random.ts';

export const OPTIONS = { timeout: 10_000, queue: 100, streamGrace: 1000 };
const EVENTS = ['gained', 'lost', 'handoff', 'handoffTimeout', 'hookFailed'];

export const addressOf = (name) => `${name}.test:1`;

/** Nodes with one gate each, on a network that takes 1 ms each way. Members are named by single letters. */
export class FakeCluster {
  clock = new FakeClock();
  /** By address: a node, or `silent` for a host that never answers. */
  hosts = new Map();
  asks = [];
  #spec;

  constructor(spec = {}) {
    this.#spec = { algorithm: 'ketama', vnodes: 8, ...spec };
  }

  ring(names) {
    const members = [...names].map((name) => ({ name, address: addressOf(name), weight: 1, labels: {} }));
    return Ring.build(this.#spec, members);
  }

  /** Keys, each at its own position, whose owner is `from` among the members `before`, and `to` among `after`. */
  keys(before, from, after, to) {
    const [old, next] = [this.ring(before), this.ring(after)];
    const keys = Array.from({ length: 200 }, (_, i) => `key${i}`);
    const matching = keys.filter((key) => old.lookup(key).name === from && next.lookup(key).name === to);
    return [...new Map(matching.map((key) => [old.position(key), key])).values()];
  }

  /** Without a name it is a gateway. */
  start(name, { options: overrides, hooks, fenced = false } = {}) {
    const { clock } = this;
    const options = { ...OPTIONS, ...overrides };
    const self = { name, address: addressOf(name), instance: `${name}-${this.hosts.size}` };
    const network = { send: (address, ask, done) => this.#send(address, ask, done) };
    const setup = {
      ring: 'default',
      clock,
      options,
      self,
      fenced,
      network,
      hooks,
      random: seededRandom(name?.charCodeAt(0)),
    };
    const controller = name ? new MemberHandoffController(setup) : new GatewayHandoffController(setup);
    let handle = null;
    let generation = 0;
    const gate = new Gate({ role: name ? 'member' : 'gateway', clock, options, report: (r) => handle?.report(r) });
    handle = controller.attach((command) => gate.command(command));
    const events = Object.fromEntries(EVENTS.map((event) => [event, []]));
    for (const event of EVENTS) controller.on(event, (payload) => events[event].push(payload));

    const node = {
      controller,
      gate,
      events,
      /** `others` gives the status of those who are listed but off the ring. */
      setView: (names, { others = {}, revision } = {}) => {
        const ring = this.ring(names);
        const statuses = [...[...names].map((each) => [each, 'alive']), ...Object.entries(others)];
        const records = statuses.map(([each, status]) => ({ name: each, address: addressOf(each), status }));
        gate.setRing(ring, ++generation);
        controller.setView({ ring, generation, records, revision });
      },
      enter: (key, member = name) => enterGate(gate, key, member),
    };
    if (name) this.hosts.set(self.address, node);
    return node;
  }

  #send(address, ask, done) {
    this.asks.push({ address, ask });
    let hangUp = null;
    const timer = this.clock.after(1, () => {
      const host = this.hosts.get(address);
      const answer = (outcome) => this.clock.after(1, () => done(outcome));
      if (host === undefined) answer('refused');
      else if (host !== 'silent') hangUp = host.controller.receive(ask, true, answer);
    });
    return () => {
      timer.cancel();
      hangUp?.();
    };
  }
}

/** An attempt that notes what it is told, and leaves when it is moved or cut. */
function enterGate(gate, key, member) {
  const attempt = { state: 'waiting', epoch: undefined };
  const end = (state) => {
    attempt.state = state;
    attempt.permit.leave();
  };
  attempt.permit = gate.enter(key, member, {
    admit: (epoch) => Object.assign(attempt, { state: 'open', epoch }),
    refuse: (state) => Object.assign(attempt, { state }),
    moved: () => end('moved'),
    cut: () => end('cut'),
  });
  return attempt;
}
