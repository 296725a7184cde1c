import { freeAddress, listening } from '../lib/ports.mjs';
import { scoped, startScript } from '../lib/processes.mjs';
import { startRinghop } from '../lib/ringhop.mjs';
import { times } from '../lib/stats.mjs';
import { KEY_ROUTE } from '../peers/index.mjs';

export const MEMBERS = 5;

/**
 * Runs `measure(proxy, counts)` on a new gateway before five members, named m0 to m4.
 * `all` says how each behaves, and `first` how m0 differs. The rest is the proxy's config.
 */
export function onStage({ all, first, core, ...config }, measure) {
  return scoped(async () => {
    const addresses = await Promise.all(times(MEMBERS, freeAddress));
    const members = addresses.map((address, index) => ({ address, ...all, ...(index === 0 && first) }));
    const service = startScript('the members', new URL('service.mjs', import.meta.url), members);
    for (const address of addresses) await listening(service, address);
    const membership = { static: addresses.map((address, index) => ({ name: `m${index}`, address })) };
    const routes = [KEY_ROUTE];
    const proxy = await startRinghop({ membership, routes, log: { level: 'error' }, ...config }, { core });
    const counts = () =>
      Promise.all(addresses.map(async (address) => (await fetch(`http://${address}/counts`)).json()));
    return measure(proxy, counts);
  }, 200);
}
