import { freeAddress, listening } from '../lib/ports.mjs';
import { startScript } from '../lib/processes.mjs';
import { times } from '../lib/stats.mjs';

/** Runs one of the programs beside this file as `count` members, whose addresses are in `.addresses`. */
export async function startServices(name, count, options) {
  const addresses = await Promise.all(times(count, freeAddress));
  const handle = startScript(`the ${name} service`, new URL(`${name}.mjs`, import.meta.url), addresses, options);
  for (const address of addresses) await listening(handle, address);
  return Object.assign(handle, { addresses });
}
