// What is done to a cluster under load. Each step is a `change` for `trial`, and is also given:
//   preStop()  resolves when a Terminating pod's service is to end
//   outage     the milliseconds for which the API server stays down
import { setTimeout as sleep } from 'node:timers/promises';
import { now } from '../lib/clock.mjs';
import { times } from '../lib/stats.mjs';
import { compactHistory } from './api-server.mjs';

/** A Deployment's rollout: each new pod is Ready before an old one ends. */
export async function replacePods({ cluster, preStop }) {
  const { workload } = cluster;
  for (const name of [...workload.serving.keys()]) {
    await workload.add();
    await workload.remove(name, preStop);
  }
  await cluster.settled();
}

export async function scaleOutAndIn({ cluster, preStop, round }) {
  const { workload } = cluster;
  const added = await Promise.all(times(2, () => workload.add()));
  await cluster.settled();
  await round();
  await Promise.all(added.map((name) => workload.remove(name, preStop)));
  await cluster.settled();
}

/** With a surge of one. A pod joins as each old gateway drains. The new ones reach the API server at `server`. */
export async function replaceGateways({ cluster, server }) {
  const { gateways, workload } = cluster;
  for (const old of gateways.current()) {
    await gateways.start({ server });
    await Promise.all([gateways.stop(old), workload.add()]);
  }
  await cluster.settled();
}

/** It comes back with `apiArgs`, and a pod joins at once, before the gateways have found it again. */
export async function restartApiServer({ cluster, outage, apiArgs }) {
  const { api, workload } = cluster;
  await api.kill();
  const servesOnPromises = (view) => view.outage.mode === 'serving';
  await Promise.all([sleep(outage), cluster.untilAll('outage mode', servesOnPromises)]);
  const changeFrom = now();
  await api.start(apiArgs);
  await workload.add();
  await cluster.settled();
  await cluster.untilAll('the end of outage mode', (view) => view.outage.mode === 'off');
  return { changeFrom };
}

/** Needs `UNCACHED_PODS`, and gateways behind `relay`. No key may move before the watches are let through. */
export async function expireWatches({ cluster, relay, round, tries = 5 }) {
  const { api, gateways, workload } = cluster;
  const { length: count } = gateways.current();
  const [first] = gateways.current();
  const [goneBefore, abandonedBefore] = [relay.gone(), relay.abandoned()];
  const allExpired = () => relay.gone() - goneBefore >= count;
  relay.hold();
  await first.until('every watch to be resumed', () => relay.held() >= count);
  await workload.add();
  await compactHistory(api);
  await round();
  const changeFrom = now();
  relay.release();
  await first.until('410 Gone for every watch', () => allExpired() || relay.abandoned() > abandonedBefore);
  await cluster.settled();
  // On a busy machine a gateway may give up on its watch, and list again, before it has been told.
  if (!allExpired()) {
    if (tries === 1) throw new Error('the gateways gave up on their watches before these could expire');
    await expireWatches({ cluster, relay, round, tries: tries - 1 });
  }
  return { changeFrom };
}

/** A StatefulSet's rollout: from the last pod to the first, each is gone before it is made again at a new address. */
export async function recreateInTurn({ cluster, preStop, round, owner, podStart }) {
  const { workload } = cluster;
  for (const name of [...workload.serving.keys()].sort().reverse()) {
    await workload.remove(name, preStop);
    await sleep(podStart);
    await workload.add({ name, owner });
    await cluster.settled();
    await round();
  }
}

/** Its pod stays, as when the container crashes. Only its own clients may fail. */
export async function killLeader({ cluster }) {
  const victim = await cluster.leader();
  const from = now();
  await victim.kill();
  await cluster.workload.add();
  await cluster.settled();
  return { changeFrom: from, excuse: () => (call) => call.entry === victim.name && call.end > from };
}
