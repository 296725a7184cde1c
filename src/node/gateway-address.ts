import { networkInterfaces } from 'node:os';
import { formatAddress, parseAddress } from '../common/address.ts';
import { isWildcard } from '../config/addresses.ts';
import type { Config } from '../config/types.ts';

/**
 * A coordinated gateway's name, and where the others reach it: `node.advertise`, or else the address that it listens on.
 * If that is every interface, it is the machine's first address off loopback.
 */
export function gatewayAddressOf(
  { node, listen, tls }: Config,
  bound: string,
  interfaces = networkInterfaces,
): { readonly name: string; readonly address: string } {
  const given = node === undefined || node.advertise === listen ? bound : node.advertise;
  let address = parseAddress(given);
  if (address.kind === 'tcp' && isWildcard(given)) {
    const takesIpv6 = address.host.includes(':');
    // A link-local IPv6 address has a scope, which means nothing on another machine.
    const usable = Object.values(interfaces())
      .flatMap((each) => each ?? [])
      .filter(({ internal, family, scopeid }) => !internal && (family === 'IPv4' || (takesIpv6 && !scopeid)));
    const own = usable.find(({ family }) => family === 'IPv4') ?? usable[0];
    address = { ...address, host: own?.address ?? '127.0.0.1' };
  }
  const name =
    node === undefined || node.name === node.advertise ? formatAddress({ ...address, tls: false }) : node.name;
  return { name, address: formatAddress(address.kind === 'tcp' && tls ? { ...address, tls: true } : address) };
}
