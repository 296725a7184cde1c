import { Forwarder } from '../../../src/forward/forwarder.ts';
import { DEFAULT_POLICY, mergePolicy } from '../../../src/forward/policy.ts';
import { NO_FLIGHT } from '../../../src/forward/transport.ts';
import { Gate } from '../../../src/ownership/gate/request-holding-gate.ts';
import { RangeSet } from '../../../src/ring/ranges.ts';
import { SimulatedThread } from './thread.ts';

const overWire = (message) => JSON.parse(JSON.stringify(message));
const NEVER = 1e9;
/** Each 421 uses up a retry, and seven changes within a second can bring more than the default six. */
const POLICY = mergePolicy(DEFAULT_POLICY, { retry: { schedule: [0, 50, 250], maxRetries: 30 } });

/** A data plane: the real Forwarder and the real Gate, attached to their node's controller. */
export class SimulatedWorker {
  #sim;
  #node;
  #rings = [];

  constructor(sim, node, { inProcess }) {
    this.#sim = sim;
    this.#node = node;
    this.thread = inProcess ? node.thread : new SimulatedThread(sim.clock, node.thread.rate);
    const channelTo = (thread) => (inProcess ? (task) => task() : thread.channel(() => sim.upTo(sim.ipcDelay)));
    const toPrimary = channelTo(node.thread);
    this.toWorker = channelTo(this.thread);
    this.gate = new Gate({
      role: node.role,
      clock: this.thread,
      options: sim.options,
      report: (report) => toPrimary(() => this.#onReport(overWire(report))),
    });
    this.gate.use.configure(sim.linger?.idle, 1000);
    this.forwarder = new Forwarder({
      whoAmI: () => (this.gate.serving ? node.name : undefined),
      lookup: (key) => this.ring?.lookup(key),
      transport: { send: (attempt) => this.#send(attempt) },
      clock: this.thread,
      random: sim.random,
    });
  }

  get ring() {
    return this.#rings.at(-1);
  }

  attach() {
    this.#node.surveyor.attach(this);
    this.handle = this.#node.controller.attach((command) => this.command('default', command));
  }

  command(_ring, command) {
    this.toWorker(() => this.gate.command(overWire(command)));
  }

  setRing(ring, generation) {
    this.toWorker(() => {
      this.#rings.push(ring);
      this.gate.setRing(ring, generation);
      this.forwarder.ringChanged();
    });
  }

  /** A client's request. */
  accept(job, done) {
    const request = { job, keys: [job.key], method: 'POST', headers: [], policy: POLICY, timeout: NEVER };
    this.forwarder.dispatch(request, { onHead() {}, onEnd: () => done(), onError: done });
  }

  /** Runs a request at this node's service. `done` gets a kind of fault, or nothing. */
  serve(job, done) {
    const node = this.#node;
    this.#throughGate(job, node.name, done, (epoch, finish) => this.#sim.work(job, node, this.thread, epoch, finish));
  }

  /** A request from another node, which is passed on if its key lingers at a third. */
  receive(job, done) {
    const passOn = (kind) => {
      const member = this.ring?.lingering.groupAt(this.ring.position(job.key))?.member;
      if (member === undefined || member.name === this.#node.name) return done(kind);
      this.#sim.checker.counts.passedOn++;
      job.passedOn = true;
      this.#sim.network.forward(this.#node, this.thread, member, job, done);
    };
    this.serve(job, (kind) => (kind === 'redirected' ? passOn('misdirected') : done(kind)));
  }

  #onReport(report) {
    this.handle?.report(report);
    this.#node.surveyor.report(this, report);
    if (report.disowned) this.#node.views.disown('default', RangeSet.ofEach(report.disowned));
  }

  #send(attempt) {
    const { job } = attempt.request;
    const done = (kind) => {
      if (kind) {
        this.#sim.checker.delayed(job);
        return attempt.onFault(kind === 'redirected' ? { kind: 'misdirected', redirected: true } : { kind });
      }
      attempt.onHead(200, 'OK', []);
      attempt.onEnd([]);
    };
    const forward = (_epoch, finish) => this.#sim.network.forward(this.#node, this.thread, attempt.member, job, finish);
    if (attempt.local) this.serve(job, done);
    else if (this.#node.role === 'gateway') this.#throughGate(job, attempt.member.name, done, forward);
    else forward(undefined, done);
    return NO_FLIGHT;
  }

  #throughGate(job, name, done, start) {
    const { checker, withoutGate } = this.#sim;
    if (withoutGate) {
      // What is left is the plain check that answers 421.
      if (this.ring?.lookup(job.key)?.name === name) start(undefined, done);
      else done('misdirected');
      return;
    }
    let permit = null;
    let state = 'waiting';
    let since = 0;
    let address = null;
    const finish = (kind) => {
      if (state === 'over') return;
      if (state === 'open' && kind === 'misdirected') permit?.disown();
      state = 'over';
      permit?.leave();
      done(kind);
    };
    permit = this.gate.enter(job.key, name, {
      admit: (epoch) => {
        state = 'open';
        since = this.#rings.length;
        address = this.ring.lookup(job.key).address;
        job.onHead.push(() => this.thread.run(() => permit.markStream()));
        start(epoch, finish);
      },
      refuse: finish,
      moved: () => {
        checker.counts.movedStreams++;
        const hasMoved = this.#rings.slice(since).some((ring) => ring.lookup(job.key)?.address !== address);
        if (
          !(
            job.stream &&
            (hasMoved || this.#node.draining || this.#node.replaced || this.#sim.startedOver || !this.#sim.planned)
          )
        ) {
          checker.addViolation('stream', `${job.key} was ended at ${this.#node.id} but has not moved`);
        }
        // The limit that docs/lingering.md names: a gateway ends it with the part of the member that passed it on.
        const isExcused = job.passedOn && this.#node.role === 'gateway';
        if (this.#sim.keepsSessions && job.runs > 0 && !isExcused)
          checker.addViolation('drop', `${job.key} at ${this.#node.id}`);
        job.hangUp();
      },
      cut: () => {
        checker.counts.cuts++;
        job.abort();
        finish('reset');
      },
    });
    if (state === 'waiting') checker.delayed(job);
    else if (state === 'over') permit.leave();
  }
}
