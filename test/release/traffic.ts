import { Agent } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import { seededRandom } from '../support/random.ts';
import { send, until } from './processes.ts';

const CLIENTS_PER_KEY = 2;
const MOST_REQUESTS = 30_000;

/**
 * Clients that POST without a pause, and services that judge what reaches them. Both run in this process, so the order
 * of events needs no clock. A node is known here as `{ name, version }`.
 */
export class Traffic {
  faults = { overlaps: [], failures: [], doubleRuns: [], staleEpochs: [] };
  /** `entry version > owner version`, of requests that one node passed to another. */
  hops = new Set();
  /** `path: old owner's version > new owner's version`, of keys that changed hands. */
  moves = new Set();
  #keys;
  /** By entry node: the count of requests, and the connections, which its successor on the port must not inherit. */
  #entries = new Map();
  #ran = new Set();
  #sent = 0;
  #fenced;
  #random = seededRandom(1);

  /** Each path has keys of its own. With `fenced`, a key's epoch must rise when it changes hands. */
  constructor({ paths, keysPerPath, fenced }) {
    const names = paths.flatMap((path) => Array.from({ length: keysPerPath }, (_, index) => `${path}/key-${index}`));
    this.#keys = new Map(names.map((name) => [name, { open: [], last: undefined, lastAnswered: -1 }]));
    this.#fenced = fenced;
  }

  serviceFor = (node) => async (request, response) => {
    const { url: key, headers } = request;
    const id = Buffer.concat(await request.toArray()).toString();
    const state = this.#keys.get(key);
    const rival = state.open.find((other) => other !== node);
    if (rival) this.faults.overlaps.push({ key, working: describe(rival), started: describe(node) });
    if (this.#ran.has(id)) this.faults.doubleRuns.push({ key, id });
    this.#ran.add(id);
    this.#noteOwner(key, state, { node, epoch: Number(headers['x-ringhop-epoch']) });
    state.open.push(node);
    // Far longer than a change takes to spread, so that nearly every key moves while a request is open on it.
    await sleep(150 + 150 * this.#random());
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
      while (going && this.#sent < MOST_REQUESTS) {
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

  sentTo(entry) {
    return this.#entries.get(entry)?.sent ?? 0;
  }

  async #post(entry, key, id) {
    const { sent = 0, agent = new Agent({ keepAlive: true }) } = this.#entries.get(entry) ?? {};
    this.#entries.set(entry, { sent: sent + 1, agent });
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

  /** Resolves once every key has had an answer to a request sent after this call. */
  everyKeyAnswered() {
    const first = this.#sent;
    return until(() =>
      expect([...this.#keys.keys()].filter((key) => this.#keys.get(key).lastAnswered < first)).toEqual([]),
    );
  }
}

const describe = ({ name, version }) => `${name} (${version.name})`;
