import { Keyring } from '../../../src/common/keyring.ts';
import { decodeAsk, decodeReply, encodeHandoff } from '../../../src/ownership/handoff/messages.ts';
import { SimulatedThread } from './thread.ts';

const NO_SECRET = new Keyring([], 'handoff');

/** Carries requests and asks, each with a delay of its own, so that they overtake one another. */
export class SimulatedNetwork {
  #sim;
  #services = new Map();

  constructor(sim) {
    this.#sim = sim;
  }

  ask(from, address, ask, done) {
    const sim = this.#sim;
    let abandoned = false;
    let hangUp = null;
    const close = this.#connect(from, from.thread, address, done, ['refused', 'fault'], (node, answer) =>
      node.thread.run(() => {
        sim.log('ask', from.id, node.id, ask.mode, ask.ranges.length);
        hangUp = node.controller.receive(decodeAsk(encodeHandoff(ask, NO_SECRET), NO_SECRET), sim.trusted, (reply) => {
          sim.log('reply', node.id, from.id, reply.blocked.length, reply.referrals, reply.token);
          answer(this.isCut(from, node) ? 'fault' : decodeReply(encodeHandoff(reply, NO_SECRET), NO_SECRET, ask));
        });
        if (abandoned) hangUp();
      }),
    );
    return () => {
      abandoned = true;
      sim.clock.after(this.delay(), () => {
        hangUp?.();
        close();
      });
    };
  }

  forward(from, thread, member, job, done) {
    const sim = this.#sim;
    if (sim.plainServices) {
      const host = this.#plainService(member);
      const answer = (kind) => thread.post(this.delay(), () => done(kind));
      host.thread.post(this.delay(), () => sim.work(job, host, host.thread, undefined, answer));
      return;
    }
    this.#connect(from, thread, member.address, done, ['unreachable', 'reset'], (node, answer) => {
      const worker = sim.pick(node.workers);
      worker.thread.run(() => worker.receive(job, answer));
    });
  }

  /** Returns a function that closes the connection. */
  #connect(from, thread, address, done, [refused, broken], arrive) {
    const sim = this.#sim;
    let node = null;
    let closed = false;
    const close = () => {
      closed = true;
      node?.connections.delete(reset);
    };
    const answer = (outcome) => {
      if (!closed) thread.post(this.delay(), () => done(outcome));
      close();
    };
    const reset = () => answer(broken);
    sim.clock.after(this.delay(), () => {
      node = sim.nodes.findLast((each) => each.address === address && each.isUp);
      if (node === undefined || this.isCut(from, node)) return answer(refused);
      if (!closed) node.connections.add(reset);
      arrive(node, answer);
    });
    return close;
  }

  isCut({ cutOff: from }, { cutOff: to }) {
    return from.has('peers') || to.has('peers') || from.has('outgoing') || to.has('incoming');
  }

  delay() {
    const sim = this.#sim;
    return sim.upTo(sim.chance(0.05) ? 10 * sim.messageDelay : sim.messageDelay);
  }

  #plainService({ name, address }) {
    const service = this.#services.get(address) ?? { address, id: name, thread: new SimulatedThread(this.#sim.clock) };
    this.#services.set(address, service);
    return service;
  }
}
