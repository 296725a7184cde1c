import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { joinLogs } from '../lib/processes.mjs';
import { startGateway } from '../peers/index.mjs';
import { watchReadiness } from './readiness.mjs';

export const FIRST_GATEWAYS = ['a', 'b', 'c'];

export const statusOf = async (gateway) => JSON.parse((await gateway.admin('/v1/coordination')).body);

/**
 * Three coordinated gateways, `a` to `c`, before the first three of `services`. Each reaches etcd at `etcdUrl(name)`.
 * Resolves once they agree.
 */
export async function startFleet({ services, etcdUrl, config }) {
  const secret = randomBytes(32).toString('hex');
  const gateways = new Map();
  const everStarted = [];
  let members = services.slice(0, 3);

  async function hasSettled(gateway, names) {
    const { serving, moving, leader, gateways: registered } = await statusOf(gateway);
    const same = (list, field, wanted) => String(list.map((each) => each[field]).sort()) === String(wanted.toSorted());
    if (!serving || moving || !names.includes(leader) || !same(registered, 'name', names)) return false;
    return same(await gateway.members(), 'address', members);
  }

  const fleet = {
    gateway: (name) => gateways.get(name),
    leader: async () => (await statusOf([...gateways.values()][0])).leader,
    /** Those that a load balancer would use. */
    targets: () => everStarted.filter((gateway) => gateway.inRotation),
    logs: () => joinLogs(everStarted),
    /** Makes the first `count` services the list. Gives it, and the gateways, which have yet to be told. */
    relist(count) {
      members = services.slice(0, count);
      return { members, gateways: [...gateways.values()] };
    },
    async start(name) {
      const coordination = { etcd: { endpoints: [etcdUrl(name)] } };
      const first = members;
      const gateway = await startGateway(
        { members, config: { secret, node: { name }, coordination, ...config } },
        { name },
      );
      if (members !== first) gateway.setMembers(members);
      gateways.set(name, gateway);
      everStarted.push(gateway);
      watchReadiness(gateway);
    },
    /** Its clients stay until /readyz fails. */
    stop(name) {
      const gateway = gateways.get(name);
      gateways.delete(name);
      return gateway.drain();
    },
    /** Waits until each of `names` serves the current list, with no move under way and only those gateways registered. */
    async agree(names = [...gateways.keys()]) {
      for (const gateway of names.map(fleet.gateway)) {
        await gateway.until(`gateways ${names} to settle on ${members.length} members`, async () => {
          await sleep(30);
          return hasSettled(gateway, names);
        });
      }
    },
  };
  await Promise.all(FIRST_GATEWAYS.map(fleet.start));
  await fleet.agree();
  return fleet;
}
