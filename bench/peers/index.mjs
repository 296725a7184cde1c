import { builtRelease, RELEASES } from '../../test/support/releases.mjs';
import { startScopedEtcd } from '../lib/etcd.mjs';
import { freeAddress, listening } from '../lib/ports.mjs';
import { installed, startScript } from '../lib/processes.mjs';
import { startRinghop } from '../lib/ringhop.mjs';
import { times } from '../lib/stats.mjs';
import { startCaddy } from './caddy.mjs';
import { startHaproxy } from './haproxy.mjs';
import { startNginxProxy } from './nginx.mjs';

// Every contender starts from one setup, and hashes `x-key` over its members:
//   members      their addresses
//   traffic      'websocket', 'grpc', 'large' or 'stream', where it is not small HTTP/1.1 requests
//   tls          { cert, key } as file paths, to listen with
//   routes       this many routes, /r0/ and up, in place of one (nginx and ringhop)
//   connections  how many clients to be ready for
//   keepsStreams WebSockets should outlive a reload (Caddy: nginx and HAProxy need no setting for it)
//   config       more top-level keys for ringhop
// Those that can change their members have `setMembers(addresses)`.

export const KEY_ROUTE = { key: 'header:x-key' };

export async function startGateway({ members, traffic, tls, routes, config }, options, routeKeys = {}) {
  const route = { ...KEY_ROUTE, ...routeKeys };
  const gateway = await startRinghop(
    {
      membership: { static: members },
      routes: routes ? times(routes, (index) => ({ path: `/r${index}/*`, ...route })) : [route],
      tls,
      upstream: traffic === 'grpc' ? { protocol: 'http2' } : undefined,
      ...config,
    },
    options,
  );
  return Object.assign(gateway, { setMembers: (list) => gateway.reload({ membership: { static: list } }) });
}

async function startCoordinated(setup, options) {
  const coordination = { etcd: { endpoints: [(await startScopedEtcd()).url] } };
  return startGateway({ ...setup, config: { coordination, ...setup.config } }, options);
}

const script = (name, path) => async (setup, options) => {
  const address = await freeAddress();
  return listening(startScript(name, new URL(path, import.meta.url), { ...setup, address }, options), address);
};

const RELEASE = RELEASES[0];
const PIPELINED = { pipelining: true };
const releaseFolder = () => builtRelease(RELEASE.commit);
const ringhop = (folder, routeKeys) => (setup, options) =>
  startGateway(setup, { ...options, build: folder() }, routeKeys);

function hasRelease() {
  if (releaseFolder() === undefined) console.log(`release ${RELEASE.name} is not in git's history: skipping it`);
  return releaseFolder() !== undefined;
}

const CONTENDERS = {
  nginx: { label: 'nginx', program: 'nginx', start: startNginxProxy },
  haproxy: { label: 'HAProxy', program: 'haproxy', start: startHaproxy },
  caddy: { label: 'Caddy', program: 'caddy', start: startCaddy },
  fastify: { label: '@fastify/http-proxy', start: script('fastify', 'fastify.mjs') },
  floor: { label: 'bare node:http + undici', start: script('floor', '../floor.mjs') },
  release: { label: `ringhop ${RELEASE.name}`, released: true, start: ringhop(releaseFolder) },
  'release-pipelining': {
    label: `${RELEASE.name}, pipelining`,
    released: true,
    start: ringhop(releaseFolder, PIPELINED),
  },
  ringhop: { label: 'ringhop', start: startGateway },
  coordinated: { label: 'ringhop, coordinated', needs: 'etcd', start: startCoordinated },
  pipelining: { label: 'ringhop, pipelining', start: ringhop(() => undefined, PIPELINED) },
};

export const CONTENDER_IDS = Object.keys(CONTENDERS);

/** Those of `able` that were asked for and are installed, each as `{ id, label, program, start }`. */
export function contenders(able, wanted) {
  return able
    .filter((id) => wanted.includes(id))
    .map((id) => ({ id, ...CONTENDERS[id] }))
    .filter(({ program, needs = program, released }) => (released ? hasRelease() : !needs || installed(needs)));
}
