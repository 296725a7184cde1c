import { startMembers } from '../support/cluster.ts';

export const HOOKS = { release: '/hooks/release', acquire: '/hooks/acquire' };

/**
 * Plain services that write one log of their hooks and requests. A request to `/hold`, and a hook for which `holds` is
 * true, stay open until `release`.
 */
export async function startLoggedServices(names) {
  const services = { log: [], held: [], holds: () => false };
  const handlerFor = (name) => async (request, response) => {
    const body = Buffer.concat(await request.toArray()).toString();
    const { url, headers } = request;
    const hook = url.startsWith('/hooks/') ? url.slice('/hooks/'.length) : undefined;
    const entry = hook
      ? { hook, name, ...JSON.parse(body) }
      : { name, key: headers['x-key'], shard: Number(headers['x-ringhop-shard']), epoch: headers['x-ringhop-epoch'] };
    services.log.push(entry);
    if (url === '/hold' || (hook && services.holds(entry))) services.held.push(response);
    else response.end(JSON.stringify(entry));
  };
  return Object.assign(services, {
    members: await startMembers(names, handlerFor),
    hooks: () => services.log.filter(({ hook }) => hook),
    /** The hooks and requests of one shard, as `acquire a` or `request a`. */
    historyOf: (shard) =>
      services.log
        .filter((entry) => entry.shard === shard || entry.shards?.includes(shard))
        .map(({ hook = 'request', name }) => `${hook} ${name}`),
    release() {
      services.holds = () => false;
      for (const response of services.held.splice(0)) response.end('{}');
    },
  });
}
