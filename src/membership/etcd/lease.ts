import type { Clock } from '../../common/clock.ts';
import type { EtcdClient } from './client.ts';
import type { LeaseReply } from './messages.ts';

/** The share of the TTL given up to clocks that run at different rates and to timers that fire late. */
const LEASE_MARGIN = 0.1;

export interface EtcdLease {
  readonly id: string;
  /** Read before the request was sent: etcd cannot have started counting any earlier. */
  readonly requestedAt: number;
  readonly validUntil: number;
}

/** Renews a lease, or is granted one. Undefined when the lease to renew has lapsed. */
export async function extendLease(
  { client, clock, ttl }: { readonly client: EtcdClient; readonly clock: Clock; readonly ttl: number },
  id: string | undefined,
  signal: AbortSignal,
): Promise<EtcdLease | undefined> {
  const askedAt = clock.now();
  const reply = await (id === undefined
    ? client.call<LeaseReply>('lease/grant', { TTL: Math.ceil(ttl / 1000) }, signal)
    : client.call<LeaseReply>('lease/keepalive', { ID: id }, signal));
  const granted = Number(reply.TTL) * 1000;
  return granted > 0
    ? { id: reply.ID, requestedAt: askedAt, validUntil: askedAt + granted * (1 - LEASE_MARGIN) }
    : undefined;
}
