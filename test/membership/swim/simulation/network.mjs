// Linux sends a lost SYN again after 1 s and other segments after 200 ms, doubling each time.
const SYN_RETRY = 1_000;
const SEGMENT_RETRY = 200;

/** The links between simulated hosts. Every field may be changed while it runs. */
export class Network {
  /** The share of packets lost, TCP's included. */
  loss = 0;
  /** The least and the most milliseconds one way. Packets overtake each other. */
  delay = [0.2, 2];
  /** Whether nothing passes from one host to another; the way back is asked separately. */
  cut = () => false;
  dropsDatagrams = () => false;
  /** What each host name resolves to. */
  names = new Map();
  hosts = new Map();
  largestDatagram = 0;

  constructor(clock, random) {
    this.clock = clock;
    this.random = random;
  }

  datagram(from, to, arrive) {
    if (!this.#passes(from, to) || this.dropsDatagrams(from, to) || this.random() < this.loss) return;
    this.clock.after(this.#latency(), arrive);
  }

  /** One step of a TCP connection, which loss delays and a cut ends. */
  segment(from, to, arrive, opening = false) {
    if (!this.#passes(from, to)) return;
    let ms = this.#latency();
    for (let wait = opening ? SYN_RETRY : SEGMENT_RETRY; this.random() < this.loss; wait *= 2) ms += wait;
    this.clock.after(ms, arrive);
  }

  #passes(from, to) {
    return to !== undefined && (from === to || !(from.unplugged || to.unplugged || this.cut(from, to)));
  }

  #latency() {
    const [least, most] = this.delay;
    return least + this.random() * (most - least);
  }
}
