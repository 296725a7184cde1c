import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { freeAddress } from '../lib/ports.mjs';
import { joinLogs } from '../lib/processes.mjs';
import { startRinghop } from '../lib/ringhop.mjs';
import { KEY_ROUTE } from '../peers/index.mjs';
import { watchReadiness } from './readiness.mjs';

const NAMES = ['a', 'b', 'c', 'd', 'e'];

/**
 * Up to five sidecars, `a` to `e`, each before one of `services`. They find each other
 * through `etcdUrl(name)` if that is given, or a static list of the names `listed`, or else by gossip.
 * A name that starts again keeps its addresses.
 */
export async function createCluster({ services, etcdUrl, listed, gossip, config, options }) {
  const secret = randomBytes(32).toString('hex');
  const places = new Map();
  for (const [at, name] of NAMES.entries()) {
    places.set(name, { listen: await freeAddress(), gossip: await freeAddress(), service: services[at] });
  }
  const nodes = new Map();
  const everStarted = [];

  function membership(name) {
    if (etcdUrl) return { etcd: { endpoints: [etcdUrl(name)] } };
    if (listed) return { static: listed.map((name) => ({ name, address: places.get(name).listen })) };
    const join = NAMES.slice(0, 3).map((seed) => places.get(seed).gossip);
    return { gossip: { listen: places.get(name).gossip, join, ...gossip } };
  }

  function takeOut(name) {
    const node = nodes.get(name);
    nodes.delete(name);
    return node;
  }

  return {
    node: (name) => nodes.get(name),
    /** Those that a load balancer would use. */
    targets: () => [...nodes.values()].filter((node) => node.inRotation),
    logs: () => joinLogs(everStarted),
    async start(name) {
      const { listen, service } = places.get(name);
      const own = { listen, secret, node: { name, service }, membership: membership(name), routes: [KEY_ROUTE] };
      const node = await startRinghop({ ...own, ...config }, { ...options, name });
      nodes.set(name, node);
      everStarted.push(node);
      watchReadiness(node);
    },
    stop: (name) => takeOut(name).drain(),
    kill: (name) => takeOut(name).kill(),
    /** Waits until each of `names` has exactly those as its members. */
    async agree(names = [...nodes.keys()]) {
      const wanted = names.toSorted().join();
      for (const node of names.map((name) => nodes.get(name))) {
        await node.until(`the members to be ${wanted}`, async () => {
          await sleep(30);
          const alive = (await node.members()).filter(({ status }) => status === 'alive' || status === 'suspect');
          return String(alive.map(({ name }) => name).sort()) === wanted;
        });
      }
    },
  };
}
