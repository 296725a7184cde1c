import { addressesOf } from './records.ts';
import { type ResolvConf, searchNames } from './resolv-conf.ts';
import { StubResolver } from './resolver.ts';

/**
 * Adds what the system's resolver left out of the addresses `given` for `host`. An answer that has none of them adds
 * nothing: they then came from somewhere else, such as the hosts file.
 */
export async function completeAddresses(
  host: string,
  given: readonly string[],
  conf: ResolvConf,
  signal: AbortSignal,
): Promise<string[]> {
  const resolver = new StubResolver({ signal });
  resolver.setServers(conf.servers);
  for (const name of searchNames(host, conf)) {
    const lookups = (['A', 'AAAA'] as const).map((type) =>
      resolver.lookUp({ name, type }, 'tcp').then(addressesOf, () => []),
    );
    const found = (await Promise.all(lookups)).flat();
    if (found.some((address) => given.includes(address))) return [...new Set([...given, ...found])];
  }
  return [...given];
}
