import { Agent } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import { seededRandom } from '../support/random.ts';
import { send, until } from './processes.ts';

const CLIENTS_PER_KEY = 2;
const MAX_REQUESTS = 30_000;
/** Linux has more loopback addresses, so there a service can tell the client's from a node's. */
const CLIENT_ADDRESS = process.platform === 'linux' ? '127.0.0.2' : '127.0.0.1';

const describe = ({ name, version }) => `${name} (${version.name})`;

/**
 * Clients that POST without a pause, and services that check what reaches them. Both run in this process, so the order
 * of events needs no clock. A node is known here as `{ name, version }`.
 */
export class Traffic {
  faults = { overlaps: [], failures: [], doubleRuns: [], staleEpochs: [], wrongClients: [] };
  /** `entry version > owner version`, of requests that one node passed to another. */
  hops = new Set();
  /** `path: old owner's version > new owner's version`, of keys that changed hands. */
  moves = new Set();
  #keys;
  #fenced;
  #ran = new Set();
  #sent = 0;
  /** By entry node, so that its successor on the port inherits no connection. */
  #agents = new Map();
  #random = seededRandom(1);

  /** Each path has keys of its own. With `fenced`, a key's epoch must rise when it changes hands. */
  constructor({ paths, keysPerPath, fenced }) {
    const names = paths.flatMap((path) => Array.from({ length: keysPerPath }, (_, index) => `${path}/key-${index}`));
    this.#keys = new Map(names.map((name) => [name, { open: [], last: undefined, lastAnswered: -1, hold: undefined }]));
    this.#fenced = fenced;
  }

  serviceFor = (node) => async (request, response) => {
    const { url: key, headers } = request;
    const id = Buffer.concat(await request.toArray()).toString();
    const state = this.#keys.get(key);
    const at = describe(node);
    const otherNode = state.open.find((other) => other !== node);
    if (otherNode) this.faults.overlaps.push({ key, at, stillAt: describe(otherNode) });
    if (this.#ran.has(id)) this.faults.doubleRuns.push({ key, at, id });
    this.#ran.add(id);
    // A node passes the client's address on only if it believes its peer's proof of the secret.
    const client = headers['x-forwarded-for'];
    if (client !== CLIENT_ADDRESS) this.faults.wrongClients.push({ key, at, client });
    this.#noteOwner(key, state, { node, epoch: Number(headers['x-ringhop-epoch']) });

    const { hold } = state;
    state.hold = undefined;
    state.open.push(node);
    // The service's work, which keeps the request open.
    await (hold ?? sleep(100 + 100 * this.#random()));
    state.open.splice(state.open.indexOf(node), 1);
    response.end(JSON.stringify({ id, name: node.name, version: node.version.name }));
  };

  #noteOwner(key, state, now) {
    const { last = { node: now.node, epoch: 0 } } = state;
    const moved = last.node !== now.node;
    if (moved) this.moves.add(`/${key.split('/')[1]}: ${last.node.version.name} > ${now.node.version.name}`);
    if (this.#fenced && !(moved ? now.epoch > last.epoch : now.epoch >= last.epoch)) {
      this.faults.staleEpochs.push({ key, at: describe(now.node), before: last.epoch, after: now.epoch });
    }
    state.last = now;
  }

  /** Keeps every key busy while `work` runs. `entries` gives the nodes that a load balancer would use now. */
  async during(entries, work) {
    let going = true;
    const client = async (key) => {
      while (going && this.#sent < MAX_REQUESTS) {
        const nodes = entries();
        await this.#post(nodes[Math.floor(this.#random() * nodes.length)], key, this.#sent++);
      }
    };
    const clients = [...this.#keys.keys()].flatMap((key) => Array.from({ length: CLIENTS_PER_KEY }, () => client(key)));
    try {
      await work();
    } finally {
      going = false;
      await Promise.all(clients);
    }
  }

  async #post(entry, key, id) {
    const agent = this.#agents.get(entry) ?? new Agent({ keepAlive: true, localAddress: CLIENT_ADDRESS });
    this.#agents.set(entry, agent);
    try {
      const { status, text } = await send(entry.address, { path: key, body: `${id}`, agent });
      const answer = status === 200 && JSON.parse(text);
      if (answer.id !== `${id}`) throw new Error(`${status} ${text}`);
      if (answer.name !== entry.name) this.hops.add(`${entry.version.name} > ${answer.version}`);
      const state = this.#keys.get(key);
      state.lastAnswered = Math.max(state.lastAnswered, id);
    } catch ({ message }) {
      this.faults.failures.push({ key, entry: describe(entry), message });
    }
  }

  /**
   * Keeps one request open on every key while `change` runs, and the key's other client goes on. So a new owner that
   * does not wait for the old one is caught each time, and not by luck.
   */
  async withRequestsOpen(change) {
    let release = () => {};
    const hold = new Promise((resolve) => {
      release = resolve;
    });
    for (const state of this.#keys.values()) state.hold = hold;
    try {
      await this.#untilEveryKey((state) => state.hold === undefined);
      await change();
      // The pause is the input: the requests stay open until the other clients' third retry. Any length passes.
      await sleep(400);
    } finally {
      release();
    }
  }

  /** Resolves once every key has had an answer to a request sent after this call. */
  everyKeyAnswered() {
    const first = this.#sent;
    return this.#untilEveryKey(({ lastAnswered }) => lastAnswered >= first);
  }

  #untilEveryKey(isSo) {
    return until(() => expect([...this.#keys.keys()].filter((key) => !isSo(this.#keys.get(key)))).toEqual([]));
  }
}
