import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import { toKey } from '../../src/ring/key.ts';
import { Ring } from '../../src/ring/ring.ts';
import { freeAddress, SECRET, send, startNode, startService, until } from './nodes.ts';

/** A service that answers with its name and what it was sent. */
export const echo = (name) => async (request, response) => {
  const body = Buffer.concat(await request.toArray()).toString();
  response.end(JSON.stringify({ name, method: request.method, url: request.url, headers: request.headers, body }));
};

/** The owner of a key on a default ring of these names. */
export function ownerAmong(names, spec = {}) {
  const members = names.map((name) => ({ name, address: 'unix:/', weight: 1, labels: {} }));
  const ring = Ring.build({ algorithm: 'ketama', ...spec }, members);
  return (key) => ring.lookup(toKey(key)).name;
}

export const KEYS = Array.from({ length: 500 }, (_, i) => `key-${i}`);

export function keyOwnedBy(name, names, spec = {}) {
  const owner = ownerAmong(names, spec);
  return KEYS.find((key) => owner(key) === name);
}

export async function startMembers(names, handlerFor = echo) {
  return Promise.all(names.map(async (name) => ({ name, address: await startService(handlerFor(name)) })));
}

/** Sidecars on one static list, by name, and the list. */
export async function startSidecars(names, { handlerFor = echo, listed = names, ...config } = {}) {
  const members = await Promise.all(names.map(async (name) => ({ name, address: await freeAddress() })));
  const membership = { static: members.filter(({ name }) => listed.includes(name)) };
  const nodes = {};
  for (const { name, address } of members) {
    const node = { name, service: await startService(handlerFor(name)) };
    nodes[name] = await startNode({ listen: address, secret: SECRET, node, membership, ...config });
  }
  return { nodes, members };
}

export const settled = (...nodes) =>
  until(() => {
    for (const { control } of nodes)
      expect([...control.handoffControllers.holdings().values()].every((each) => each.settled)).toBe(true);
  });

/** Services that notice two members working on one key, or one request running twice. */
export class OwnershipChecker {
  overlaps = [];
  runs = new Map();
  failures = [];
  answers = 0;
  #open = new Map();
  #sent = 0;

  handlerFor = (name) => async (request, response) => {
    const { 'x-key': key, 'x-id': id } = request.headers;
    const open = this.#open.get(key) ?? [];
    if (open.some((other) => other !== name)) this.overlaps.push({ key, members: [...open, name] });
    this.#open.set(key, open);
    this.runs.set(id, (this.runs.get(id) ?? 0) + 1);
    open.push(name);
    request.resume();
    // In steps, so that work spans many turns of the event loop even on a loaded machine.
    for (let step = Number(id) % 13; step >= 0; step--) await sleep(3);
    open.splice(open.indexOf(name), 1);
    response.end(name);
  };

  /** POSTs from 24 clients on 12 keys for as long as `work` takes. */
  async underLoad(addresses, work) {
    let going = true;
    const client = async (_, index) => {
      while (going && this.#sent < 50_000) {
        const id = this.#sent++;
        const targets = addresses();
        const options = { key: KEYS[index % 12], headers: { 'x-id': `${id}` }, body: 'work' };
        const { status, text } = await send(targets[id % targets.length], options).catch((error) => ({
          text: error.message,
        }));
        if (status === 200) this.answers++;
        else this.failures.push(text);
      }
    };
    const clients = Array.from({ length: 24 }, client);
    try {
      await this.moreAnswers();
      await work();
      await this.moreAnswers();
    } finally {
      going = false;
      await Promise.all(clients);
    }
  }

  moreAnswers() {
    const before = this.answers;
    return until(() => expect(this.answers).toBeGreaterThan(before + 48));
  }

  violations() {
    return {
      overlaps: this.overlaps,
      failures: this.failures,
      doubleRuns: [...this.runs.values()].filter((n) => n > 1),
    };
  }
}

export const NO_VIOLATIONS = { overlaps: [], failures: [], doubleRuns: [] };

/** A service whose requests to `/hold` stay open until released. */
export function holdingService() {
  const held = [];
  const seen = [];
  const handlerFor = (name) => (request, response) => {
    seen.push({ name, url: request.url, key: request.headers['x-key'] });
    if (request.url === '/hold') held.push(response);
    else response.end(name);
  };
  const release = () => {
    for (const response of held.splice(0)) response.end('released');
  };
  return { held, seen, handlerFor, release };
}
