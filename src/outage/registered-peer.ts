import type { NodeAddress } from './network.ts';

/** Where a node runs. */
export interface PeerLocation {
  readonly address: string;
  /** `coordination.kubernetes.pod`. */
  readonly pod?: string | undefined;
}

/** Another node on the store's list of registered nodes, which outlives their leases. */
export interface RegisteredPeer extends NodeAddress, PeerLocation {
  readonly name: string;
  /** Its own settings, in ms. */
  readonly ttl: number;
  readonly maxOutage: number;
  /** Names the lease under which it is listed. A lease that has lapsed never comes back. */
  readonly lease: string;
  /** That lease was there when the store was last read. */
  readonly leased: boolean;
  /** Its own list is known to have this node on it, so it cannot serve without either its lease or this node's promise. */
  readonly knowsUs: boolean;
  /** The list says that it has resigned, which a node that joined later would not have heard from it. */
  readonly resigned?: boolean;
}
