import { expect } from 'vitest';
import { startGateways } from '../../coordination/gateways.ts';
import { KEYS, ownerAmong, settled } from '../../support/cluster.ts';
import { freeAddress, SECRET, send, spawnNode, startNode, until } from '../../support/nodes.ts';

export const THREE = ['a', 'b', 'c'];
export const FOUR = [...THREE, 'd'];
export const [ownerOfThree, ownerOfFour] = [ownerAmong(THREE), ownerAmong(FOUR)];
/** The keys that a fourth member takes. */
export const MOVING = KEYS.filter((key) => ownerOfFour(key) === 'd');

export const askAdmin = async ({ adminAddress }, path) => (await send(adminAddress, { path })).json();
export const lookUp = (node, key) => askAdmin(node, `/v1/lookup?key=${key}`);

const ADMIN = { admin: { listen: '127.0.0.1:0' } };
const listOf = (members, names) => ({ membership: { static: members.filter(({ name }) => names.includes(name)) } });

/** `entries` are the nodes that clients call. `setList` resolves once every node has the list. */
function clusterOf(members, nodes, entries = nodes) {
  const setList = async (names) => {
    await Promise.all(nodes.map((node) => node.reconfigure(listOf(members, names))));
    for (const node of nodes) {
      await until(async () =>
        expect((await askAdmin(node, '/v1/members')).members.map(({ name }) => name)).toEqual(names),
      );
    }
  };
  let turn = 0;
  return { nodes, entries, setList, nextEntry: () => entries[turn++ % entries.length].address };
}

async function sidecarsOf(services, config) {
  const members = await Promise.all(services.map(async ({ name }) => ({ name, address: await freeAddress() })));
  const common = { secret: SECRET, ...ADMIN, ...listOf(members, THREE), ...config };
  const nodes = [];
  for (const [at, { name, address }] of members.entries()) {
    nodes.push(await startNode({ listen: address, node: { name, service: services[at].address }, ...common }));
  }
  await settled(...nodes);
  return { members, nodes, common };
}

/** Each way to run ringhop in front of these four services, with the first three on the list. */
export const SET_UPS = {
  async 'a gateway'(services, config) {
    return clusterOf(services, [await startNode({ ...ADMIN, ...listOf(services, THREE), ...config })]);
  },
  async 'a gateway with workers'(services, config) {
    return clusterOf(services, [await spawnNode({ workers: 2, ...listOf(services, THREE), ...config })]);
  },
  async 'coordinated gateways'(services, config, coordination) {
    const common = { ...ADMIN, coordination: coordination(), ...listOf(services, THREE), ...config };
    return clusterOf(services, await startGateways(['g1', 'g2', 'g3'], common));
  },
  async sidecars(services, config) {
    const { members, nodes } = await sidecarsOf(services, config);
    return clusterOf(members, nodes, nodes.slice(0, 3));
  },
  async 'a gateway before sidecars'(services, config) {
    const { members, nodes, common } = await sidecarsOf(services, config);
    const gateway = await startNode(common);
    return clusterOf(members, [...nodes, gateway], [gateway]);
  },
};
