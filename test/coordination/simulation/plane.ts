import { Forwarder } from '../../../src/forward/forwarder.ts';
import { DEFAULT_POLICY } from '../../../src/forward/policy.ts';
import { GateTransport } from '../../../src/interceptors/gate-transport.ts';
import { Gate } from '../../../src/ownership/gate/request-holding-gate.ts';
import { Ring } from '../../../src/ring/ring.ts';
import { SimulatedThread } from '../../ownership/simulation/thread.ts';

/** A data plane: the real Forwarder, GateTransport and Gate, in the gateway's process or in a worker. */
export class SimulatedPlane {
  #state = { name: 'default' };
  #toPlane;
  #sim;

  constructor(sim, gateway, inProcess) {
    const thread = inProcess ? gateway.thread : new SimulatedThread(sim.clock, gateway.rate);
    const channelTo = (target) => target.channel(() => (inProcess ? 0 : sim.upTo(sim.ipcDelay)));
    const toPrimary = channelTo(gateway.thread);
    this.#sim = sim;
    this.thread = thread;
    this.#toPlane = inProcess ? (task) => task() : channelTo(thread);
    const report = (said) => toPrimary(() => gateway.controllers.report(this, 'default', said));
    this.gate = this.#state.gate = new Gate({ role: 'gateway', clock: thread, options: sim.options, report });
    this.gate.use.configure(sim.linger?.idle, 1000);
    const wire = { send: (attempt) => sim.services.send(gateway, thread, attempt) };
    this.forwarder = new Forwarder({
      whoAmI: () => undefined,
      lookup: (key) => this.ring?.lookup(key),
      transport: new GateTransport(wire, new Map([['default', this.#state]]), false, thread),
      clock: thread,
      random: sim.random,
    });
  }

  get ring() {
    return this.#state.ring;
  }

  command(_ring, command) {
    // Keys that were about to move may have been held, even if a later list has taken that change back.
    if (command.next) this.#sim.services.sawRing(Ring.build(command.next.spec, command.next.members));
    this.#toPlane(() => this.gate.command(command));
  }

  setRing(ring, generation) {
    this.#toPlane(() => {
      this.#state.ring = ring;
      this.gate.setRing(ring, generation);
      this.forwarder.ringChanged();
    });
  }

  /** A client's POST. `done` gets the error, if there is one. */
  accept(job, done) {
    job.traits = { ring: 'default', held: 0 };
    const request = { job, keys: [job.key], method: 'POST', headers: [], policy: DEFAULT_POLICY, timeout: 60_000 };
    job.handle = this.forwarder.dispatch(
      { ...request, traits: job.traits },
      {
        onHead: () => job.stream && job.handle.markStream(),
        onMoved: () => job.moved(),
        onEnd: () => done(),
        onError: done,
      },
    );
  }
}
