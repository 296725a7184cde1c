// What the sessions go through. `start(services, connections)` puts it before the first three of four services, and gives:
//   nodes()     its running processes
//   scaleOut()  adds the fourth service
import { startScopedEtcd } from '../lib/etcd.mjs';
import { installed } from '../lib/processes.mjs';
import { contenders, startGateway } from '../peers/index.mjs';
import { createCluster } from './cluster.mjs';
import { FIRST_GATEWAYS, startFleet } from './fleet.mjs';
import { GATEWAYS } from './gateway.mjs';
import { reloadInTurn } from './resize.mjs';

/** In milliseconds. Far below the default, so that a run can outwait it. */
export const IDLE = 2000;
const LINGER = { rings: { default: { linger: { idle: `${IDLE}ms` } } } };

/** Leaves room for the sessions whatever `--sessions` is. */
const limitsFor = (connections) => ({ limits: { connections: 2 * connections } });

const oneGateway = (start, config) => async (services, connections) => {
  const setup = { members: services.slice(0, 3), traffic: 'websocket', keepsStreams: true, connections };
  const gateway = await start({ ...setup, config: { ...limitsFor(connections), ...config } }, {});
  return { nodes: () => [gateway], scaleOut: () => gateway.setMembers(services) };
};

async function coordinatedGateways(services, connections) {
  const etcd = await startScopedEtcd();
  const config = { ...limitsFor(connections), ...LINGER };
  const fleet = await startFleet({ services, etcdUrl: () => etcd.url, config });
  return {
    nodes: () => FIRST_GATEWAYS.map(fleet.gateway),
    async scaleOut() {
      await reloadInTurn(fleet.relist(4));
      await fleet.agree();
    },
  };
}

async function gossipingSidecars(services, connections) {
  const cluster = await createCluster({ services, config: { ...limitsFor(connections), ...LINGER } });
  const names = ['a', 'b', 'c'];
  await Promise.all(names.map(cluster.start));
  await cluster.agree();
  return {
    nodes: () => names.map(cluster.node),
    async scaleOut() {
      await cluster.start('d');
      names.push('d');
      await cluster.agree();
    },
  };
}

/** `shared`: several processes share the sessions. */
const LINGERING = {
  linger: { label: 'ringhop, linger', start: oneGateway(startGateway, LINGER) },
  'linger-workers': {
    label: 'ringhop, linger, 2 workers',
    shared: true,
    start: oneGateway(startGateway, { ...LINGER, workers: 2 }),
  },
  'linger-coordinated': {
    label: 'ringhop, linger, 3 coordinated gateways',
    shared: true,
    needs: 'etcd',
    start: coordinatedGateways,
  },
  'linger-sidecars': { label: 'ringhop, linger, sidecars', shared: true, start: gossipingSidecars },
};

export const LINGERING_IDS = Object.keys(LINGERING);

/** Those that were asked for and are installed, each as `{ id, label, start, lingers, shared }`. */
export function sessionProxies(wanted) {
  const plain = contenders(GATEWAYS, wanted).map(({ id, label, start }) => ({ id, label, start: oneGateway(start) }));
  const lingering = LINGERING_IDS.filter((id) => wanted.includes(id))
    .map((id) => ({ id, lingers: true, ...LINGERING[id] }))
    .filter(({ needs, label }) => !needs || installed(needs, label));
  return [...plain, ...lingering];
}
