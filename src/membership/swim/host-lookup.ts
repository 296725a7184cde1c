import { lookup } from 'node:dns/promises';

/** Consul gives this many of a name's addresses to a resolver without EDNS, as the system's is by default. */
const MAYBE_CUT = 3;
/** The system's answer is good enough to join by, so the rest is not waited for long. */
const COMPLETION_TIMEOUT = 1000;

/** @internal All the addresses of a host. The system is asked first, since it also knows the hosts file. */
export async function lookUpHost(host: string): Promise<string[]> {
  const given = [...new Set((await lookup(host, { all: true })).map(({ address }) => address))];
  if (given.length < MAYBE_CUT) return given;
  const { completeAddresses } = await import('../dns/complete-addresses.ts');
  const { systemResolvConf } = await import('../dns/resolv-conf.ts');
  return completeAddresses(host, given, await systemResolvConf(), AbortSignal.timeout(COMPLETION_TIMEOUT));
}
