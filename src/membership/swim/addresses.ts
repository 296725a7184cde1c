import { isIP, isIPv4 } from 'node:net';
import { networkInterfaces } from 'node:os';
import { isLoopback } from '../../common/address.ts';
import { messageOf, SetupError } from '../../common/errors.ts';
import type { ResolvedGossipOptions } from './options.ts';
import type { GossipTransport } from './transport.ts';

const isWildcard = (host: string): boolean => /^[0:.]+$/.test(host);

/** @internal Anyone who can reach unsealed gossip can make themselves the owner of any key. */
export function checkSecrets({ listen, advertise }: ResolvedGossipOptions, secrets: readonly string[]): void {
  if (secrets.includes('')) throw new SetupError('gossip: a secret must not be empty');
  const exposed = [listen, advertise ?? listen].find(({ host }) => !isLoopback(host));
  if (exposed === undefined || secrets.length > 0) return;
  throw new SetupError(`gossip on ${exposed.host} is off loopback and needs a secret: set the same one on every node`);
}

/** @internal The IP addresses to listen on and to advertise. */
export async function resolveOwnHosts(
  settings: ResolvedGossipOptions,
  transport: GossipTransport,
): Promise<{ bind: string; host: string }> {
  const bind = await toIp(settings.listen.host, transport);
  const host = settings.advertise === undefined ? bind : await toIp(settings.advertise.host, transport);
  if (!isWildcard(host)) return { bind, host };
  const family = isIPv4(host) ? 'IPv4' : 'IPv6';
  const candidates = Object.values(networkInterfaces())
    .flatMap((addresses) => addresses ?? [])
    .filter((one) => one.family === family && !one.internal && !one.address.startsWith('fe80:'))
    .map(({ address }) => address);
  if (candidates.length <= 1) return { bind, host: candidates[0] ?? (isIPv4(host) ? '127.0.0.1' : '::1') };
  throw new SetupError(`gossip on ${host} needs "advertise" to say where peers reach it: ${candidates.join(' or ')}`);
}

async function toIp(host: string, transport: GossipTransport): Promise<string> {
  if (isIP(host)) return host;
  try {
    const addresses = await transport.resolve(host);
    const chosen = addresses.find(isIPv4) ?? addresses[0];
    if (chosen !== undefined) return chosen;
    throw new Error('it has no address');
  } catch (error) {
    throw new SetupError(`gossip cannot resolve its own host ${host}: ${messageOf(error)}`);
  }
}
