import type { GossipDeps } from './gossip-deps.ts';
import type { Messenger } from './messenger.ts';
import type { NodeTable } from './node-table.ts';
import type { Pinger } from './pinger.ts';

/** @internal What the parts of one running node share. */
export interface SwimDeps extends GossipDeps {
  readonly table: NodeTable;
  readonly messenger: Messenger;
  readonly pinger: Pinger;
}
