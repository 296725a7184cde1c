import { createServer } from 'node:http';
import { onTestFinished } from 'vitest';
import { createNode } from '../../src/index.ts';
import { freeAddress, SECRET, startService } from '../support/nodes.ts';

export const NAMES = ['a', 'b'];

/** A library node, until the test ends. */
export function open(options) {
  const node = createNode({ secret: SECRET, log: { level: 'silent' }, drain: { timeout: '1s' }, ...options });
  onTestFinished(() => node.close());
  return node;
}

/** An application that takes its key from `x-key`. `handler` is given the member's name and its node. */
export const plain = (handler) => (node) => async (request, response) => {
  if (await node.handleOrForward(request.headers['x-key'], request, response))
    handler(node.whoAmI(), node)(request, response);
};

/** Two members, each in a server of its own. `app` makes a node's request handler. */
export async function pair(app, { listed = NAMES, optionsOf = () => ({}) } = {}) {
  const members = await Promise.all(NAMES.map(async (name) => ({ name, address: await freeAddress() })));
  const membership = { static: members.filter(({ name }) => listed.includes(name)) };
  const nodes = {};
  for (const { name, address } of members) {
    const server = createServer();
    const node = open({ server, node: { name, advertise: address }, membership, ...optionsOf(name, members) });
    await startService(server.on('request', await app(node)), address);
    nodes[name] = Object.assign(node, { address });
  }
  return { ...nodes, members };
}
