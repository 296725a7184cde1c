import { isIP } from 'node:net';
import { canonicalIp } from '../common/address.ts';
import type { KubernetesClient } from './client.ts';
import { byName, hasEnded, type KubernetesList, PODS, type PodObject } from './resources.ts';

/** Whether a process of that pod can still be running at `host`. A pod keeps its name, but not its address, over a reboot. */
export async function isPodRunning(
  client: KubernetesClient,
  name: string,
  host: string,
  signal: AbortSignal,
): Promise<boolean> {
  // A list, since a Role that lets a gateway find its members allows that already.
  const query = byName(name);
  const [pod] = (await client.call<KubernetesList<PodObject>>('list', { resource: PODS, query, signal })).items ?? [];
  if (pod === undefined || hasEnded(pod)) return false;
  const ips = pod.status?.podIPs ?? [];
  return isIP(host) === 0 || ips.length === 0 || ips.some(({ ip }) => canonicalIp(ip) === canonicalIp(host));
}
