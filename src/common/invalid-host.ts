import type { LookupFunction } from 'node:net';

/** RFC 6761 §6.4: no name that ends in this has an address. It stands in for that of a member which is away. */
export const NO_ADDRESS_SUFFIX = '.invalid';

/** Whether a member's `host:port` has such a name. */
export function hasNoAddress(address: string): boolean {
  return address.includes(`${NO_ADDRESS_SUFFIX}:`);
}

/** For such a name, a lookup that fails at once and asks no DNS server. Undefined for any other. */
export function lookupFor(host: string): LookupFunction | undefined {
  if (!host.endsWith(NO_ADDRESS_SUFFIX)) return undefined;
  const error = Object.assign(new Error(`${host} has no address`), { code: 'ENOTFOUND' });
  return (_host, _options, done) => void setImmediate(done, error, []);
}
