import type { Config } from '../config/types.ts';
import { type CustomSource, CustomSourceAdapter } from '../membership/custom-source.ts';
import type { MembershipSource } from '../membership/source.ts';
import { StaticSource } from '../membership/static-source.ts';
import type { NodeNetwork } from '../outage/network.ts';
import { kubernetesCredentials } from './kubernetes-credentials.ts';

/** A static list is there at once. The others are loaded only when used, to keep an idle node small. */
export function openSource(
  config: Config,
  network: NodeNetwork | undefined,
  custom?: CustomSource,
): MembershipSource | Promise<MembershipSource> {
  if (custom !== undefined) return new CustomSourceAdapter(custom);
  const { static: list } = config.membership;
  return list === undefined ? loadSource(config, network) : new StaticSource(list);
}

/** A failed member keeps its keys on a pinned ring, so it has to stay on a list that would otherwise drop it. */
export function keepsFailedMembers({ membership: { gossip, etcd, kubernetes }, rings }: Config): boolean {
  return (
    (gossip ?? etcd ?? kubernetes) !== undefined && Object.values(rings).some(({ ownership }) => ownership === 'pinned')
  );
}

async function loadSource(config: Config, network: NodeNetwork | undefined): Promise<MembershipSource> {
  const { membership, secret, node } = config;
  const { file, dns, etcd, kubernetes, gossip } = membership;
  const pinned = keepsFailedMembers(config);
  if (file) return new (await import('../membership/file-source.ts')).FileSource(file);
  if (dns) return new (await import('../membership/dns/dns-source.ts')).DnsSource(dns);
  if (etcd)
    return new (await import('../membership/etcd/etcd-source.ts')).EtcdSource({ ...etcd, roster: pinned, network });
  if (kubernetes) {
    const { PodSource } = await import('../membership/kubernetes/pod-source.ts');
    const credentials = await kubernetesCredentials('membership.kubernetes');
    // A gateway is given no network.
    return new PodSource({ ...kubernetes, credentials, pinned, self: network && node?.name });
  }
  if (gossip === undefined) throw new TypeError('the config names no membership source');
  const { Gossip } = await import('../membership/swim/gossip.ts');
  const faultyTimeout = pinned ? Number.POSITIVE_INFINITY : gossip.faultyTimeout;
  return new Gossip({ ...gossip, faultyTimeout, secrets: secret, name: node?.name });
}
