import { EtcdError } from '../../../src/membership/etcd/connection.ts';

/** The clock of code that awaits: whatever wakes it has the simulation let it run. */
export class AwaitingClock {
  #sim;

  constructor(sim, thread) {
    this.#sim = sim;
    this.thread = thread;
  }

  now = () => this.thread.now();
  wall = () => this.thread.now();

  /** Not through the thread's own timers, which are counted when the handoff closes. */
  after(ms, run) {
    let cancelled = false;
    const timer = this.post(ms / this.thread.rate + 1e-6, () => cancelled || run());
    return {
      cancel() {
        cancelled = true;
        timer.cancel();
      },
    };
  }

  post(ms, run) {
    return this.thread.post(ms, () => {
      this.#sim.hasAsyncWork = true;
      run();
    });
  }
}

const NO_ANSWER = new Error('no answer');
const ABORTED = new Error('aborted');

/** Stands in for the EtcdClient of one node. */
export class SimulatedEtcdClient {
  endpoint = 'etcd';
  #sim;
  #node;
  #clock;
  #timeout;

  constructor(sim, node, clock, timeout) {
    this.#sim = sim;
    this.#node = node;
    this.#clock = clock;
    this.#timeout = timeout;
  }

  avoid() {}
  versions = async () => [];
  close = async () => {};

  call(path, body, signal) {
    const { clock, network, source } = this.#sim;
    return new Promise((resolve, reject) => {
      signal.throwIfAborted();
      const settle = (how, value) => {
        timer.cancel();
        signal.removeEventListener('abort', abort);
        how(value);
      };
      const abort = () => settle(reject, ABORTED);
      const timer = this.#clock.after(this.#timeout, () => settle(reject, NO_ANSWER));
      signal.addEventListener('abort', abort);
      const answer = (reply) => {
        if (this.#isCut('etcd', 'etcd answers')) return;
        const error = typeof reply.error === 'number' ? new EtcdError(reply.error, 'refused') : NO_ANSWER;
        this.#clock.post(network.delay(), () => (reply.error ? settle(reject, error) : settle(resolve, reply)));
      };
      clock.after(network.delay(), () => this.#isCut('etcd') || source.etcd.receive(path, body, answer));
    });
  }

  /** A watch that has lost a message stays silent, as a connection would. */
  async *watch({ start_revision: from }, signal) {
    const { source, upTo, viewDelay } = this.#sim;
    const [sent, arrived] = [[], []];
    let wake = () => {};
    let silent = false;
    const deliver = (reply) => {
      silent ||= this.#isCut('etcd', 'etcd answers', 'watch');
      if (silent) return;
      sent.push(reply);
      this.#clock.post(upTo(viewDelay / 4), () => wake(arrived.push(sent.shift())));
    };
    const watch = { send: (events) => deliver({ events }), end: () => deliver(undefined) };
    signal.addEventListener('abort', () => wake());
    source.etcd.addWatch(Number(from), watch);
    try {
      while (!signal.aborted) {
        if (arrived.length === 0) await new Promise((resolve) => (wake = resolve));
        else if (arrived[0] === undefined) return;
        else yield arrived.shift();
      }
    } finally {
      source.etcd.removeWatch(watch);
    }
  }

  #isCut(...cuts) {
    return cuts.some((cut) => this.#node.cutOff.has(cut));
  }
}

/** One node's NodeNetwork. A partition loses messages without a word. */
export class SimulatedMessenger {
  #sim;
  #node;
  #clock;

  constructor(sim, node, clock) {
    this.id = node.id;
    this.#sim = sim;
    this.#node = node;
    this.#clock = clock;
  }

  serve(_topic, answer) {
    this.#node.answer = answer;
  }

  call(to, _topic, fields, timeout) {
    const { clock, network, nodes, without } = this.#sim;
    const from = this.#node;
    return new Promise((resolve) => {
      const timer = this.#clock.after(timeout, () => resolve({ failure: 'no answer', gone: false }));
      const answer = (outcome) => {
        if (from.cutOff.has('answers')) return;
        this.#clock.post(network.delay(), () => {
          timer.cancel();
          resolve(outcome);
        });
      };
      clock.after(network.delay(), () => {
        const there = nodes.filter(({ address }) => address === to.address);
        const node = there.findLast(({ isUp }) => isUp) ?? there.at(-1);
        if (node.cutOff.has('host') || network.isCut(from, node)) return;
        const takenForGone = without === 'wait' && fields.type === 'probe';
        if (!node.isUp || node.id !== to.id || takenForGone) return answer({ failure: 'refused', gone: true });
        if (without === 'promise') return answer({ fields: { promised: true } });
        node.thread.run(() => answer({ fields: node.answer(from.id, fields) }));
      });
    });
  }
}
