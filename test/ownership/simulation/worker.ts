import { Forwarder } from '../../../src/forward/forwarder.ts';
import { DEFAULT_POLICY, mergePolicy } from '../../../src/forward/policy.ts';
import { NO_FLIGHT } from '../../../src/forward/transport.ts';
import { Gate } from '../../../src/ownership/gate/request-holding-gate.ts';
import { Thread } from './thread.ts';

const overWire = (message) => JSON.parse(JSON.stringify(message));
const NEVER = 1e9;
/** Each 421 uses up a retry, and seven changes within a second can bring more than the default six. */
const POLICY = mergePolicy(DEFAULT_POLICY, { retry: { schedule: [0, 50, 250], maxRetries: 30 } });

/** A data plane: the real Forwarder and the real Gate, linked to their node's keeper. */
export class Worker {
  #world;
  #node;
  #rings = [];

  constructor(world, node, { inProcess }) {
    this.#world = world;
    this.#node = node;
    this.thread = inProcess ? node.thread : new Thread(world.clock);
    const link = (thread) => (inProcess ? (task) => task() : thread.channel(() => world.upTo(world.linkDelay)));
    const up = link(node.thread);
    this.down = link(this.thread);
    this.gate = new Gate({
      role: node.role,
      clock: this.thread,
      options: world.options,
      report: (report) => up(() => this.handle?.report(overWire(report))),
    });
    this.forwarder = new Forwarder({
      whoAmI: () => (this.gate.serving ? node.name : undefined),
      lookup: (key) => this.ring?.lookup(key),
      transport: { send: (attempt) => this.#send(attempt) },
      clock: this.thread,
      random: world.random,
    });
  }

  get ring() {
    return this.#rings.at(-1);
  }

  attach() {
    this.handle = this.#node.controller.attach((command) => this.down(() => this.gate.command(overWire(command))));
  }

  setRing(ring, generation) {
    this.down(() => {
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
    this.#guard(job, node.name, done, (epoch, finish) => this.#world.work(job, node, this.thread, epoch, finish));
  }

  #send(attempt) {
    const { job } = attempt.request;
    const done = (kind) => {
      if (kind) {
        this.#world.referee.delayed(job);
        return attempt.onFault({ kind, cause: undefined });
      }
      attempt.onHead(200, 'OK', []);
      attempt.onEnd([]);
    };
    const forward = (_epoch, finish) =>
      this.#world.network.forward(this.#node, this.thread, attempt.member, job, finish);
    if (attempt.local) this.serve(job, done);
    else if (this.#node.role === 'gateway') this.#guard(job, attempt.member.name, done, forward);
    else forward(undefined, done);
    return NO_FLIGHT;
  }

  #guard(job, name, done, start) {
    const { referee, withoutGate } = this.#world;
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
      state = 'over';
      permit?.leave();
      done(kind);
    };
    permit = this.gate.enter(job.key, name, {
      admit: (epoch) => {
        state = 'open';
        since = this.#rings.length;
        address = this.ring.member(name).address;
        job.onHead.push(() => this.thread.run(() => permit.markStream()));
        start(epoch, finish);
      },
      refuse: finish,
      moved: () => {
        referee.counts.movedStreams++;
        const hasMoved = this.#rings.slice(since).some((ring) => ring.lookup(job.key)?.address !== address);
        if (
          !(
            job.stream &&
            (hasMoved || this.#node.draining || this.#node.replaced || this.#world.startedOver || !this.#world.planned)
          )
        ) {
          referee.flag('stream', `${job.key} was ended at ${this.#node.id} but has not moved`);
        }
        job.hangUp();
      },
      cut: () => {
        referee.counts.cuts++;
        job.abort();
        finish('reset');
      },
    });
    if (state === 'waiting') referee.delayed(job);
    else if (state === 'over') permit.leave();
  }
}
