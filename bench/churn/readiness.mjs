import { setTimeout as sleep } from 'node:timers/promises';

const READY_POLL = 100;

/** Polls /readyz as a load balancer would, and keeps `node.inRotation` up to date until the node ends. */
export async function watchReadiness(node) {
  for (; node.running(); await sleep(READY_POLL)) node.inRotation = await node.ready();
  node.inRotation = false;
}
