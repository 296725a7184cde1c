// Plain JavaScript without imports, so that bench/ can load it too.

/** Carries messages between gateways, each with a delay of its own, so that they overtake one another. */
export class SimulatedPeerNetwork {
  /** Whether nothing passes from one endpoint to another. The way back is asked separately. */
  isCut = () => false;
  traffic = { messages: 0, bytes: 0 };
  #clock;
  #delay;
  /** By address. */
  #endpoints = new Map();

  constructor(clock, delay) {
    this.#clock = clock;
    this.#delay = delay;
  }

  /** A process's `NodeNetwork`. Its `port` is `open`, `closed`, or `silent` as on a host that has died. */
  endpoint(id, address, thread) {
    const answers = new Map();
    const endpoint = {
      id,
      thread,
      answers,
      port: 'open',
      serve: (topic, answer) => answers.set(topic, answer),
      call: (to, topic, fields, timeout) => this.#call(endpoint, to, topic, fields, timeout),
    };
    this.#endpoints.set(address, endpoint);
    return endpoint;
  }

  #call(from, to, topic, fields, timeout) {
    const message = this.#overWire(fields);
    return new Promise((resolve) => {
      const timer = from.thread.post(timeout, () => resolve({ failure: 'no answer', gone: false }));
      this.#clock.after(this.#delay(), () => {
        const peer = this.#endpoints.get(to.address);
        const reply = (answer) => {
          if (this.isCut(peer, from)) return;
          from.thread.post(this.#delay(), () => {
            timer.cancel();
            resolve(answer);
          });
        };
        if (this.isCut(from, peer) || peer.port === 'silent') return;
        if (peer.port === 'closed') reply({ failure: 'refused', gone: true });
        else peer.thread.run(() => this.#answer(peer, from, to, topic, message, reply));
      });
    });
  }

  #answer(peer, from, to, topic, message, reply) {
    if (peer.id !== to.id) return reply({ failure: 'another process', gone: true });
    const send = (fields) => reply({ fields: this.#overWire(fields) });
    try {
      const answer = peer.answers.get(topic)(from.id, message);
      if (answer instanceof Promise) answer.then(send);
      else send(answer);
    } catch (error) {
      if (error.message !== 'this gateway has no assignment') throw error;
      reply({ failure: error.message, gone: false });
    }
  }

  #overWire(fields) {
    const text = JSON.stringify(fields);
    this.traffic.messages++;
    this.traffic.bytes += text.length;
    return JSON.parse(text);
  }
}
