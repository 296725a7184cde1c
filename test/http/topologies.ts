import { onTestFinished } from 'vitest';
import { freeAddress, SECRET, startNode } from '../support/nodes.ts';

// Each way of putting ringhop in front of the service at `service`. Every key's owner is called `owner`.
// `config` goes to every node, `front` only to the one that clients reach, and `back` only to the one before the service.
// `member` adds to the owner's entry in the list.

async function gateway(service, { front, back, member, ...config } = {}, cleanUp = onTestFinished) {
  const membership = { static: [{ name: 'owner', address: service, ...member }] };
  const node = await startNode({ membership, ...config, ...back, ...front }, cleanUp);
  return { address: node.address, front: node, back: node, hops: 1 };
}

async function sidecars(service, { front, back, member, ...config } = {}, cleanUp = onTestFinished) {
  const listen = back?.listen ?? (await freeAddress());
  // The first sidecar is not in the list, so it owns nothing and every request takes both hops.
  const shared = { secret: SECRET, membership: { static: [{ name: 'owner', address: listen, ...member }] }, ...config };
  const last = await startNode(
    { ...shared, ...back, listen, node: { name: 'owner', service, ...back?.node } },
    cleanUp,
  );
  const node = { name: 'first', service: 'unix:/never/asked' };
  const first = await startNode({ ...shared, ...front, node }, cleanUp);
  return { address: first.address, front: first, back: last, hops: 2 };
}

/** For `describe.each(TOPOLOGIES)('through %s', (_, start) => …)`. */
export const TOPOLOGIES = [
  ['a gateway', gateway],
  ['two sidecars', sidecars],
];
