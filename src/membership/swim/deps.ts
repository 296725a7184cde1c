import type { Random } from '../../common/clock.ts';
import type { Emitter } from '../../common/emitter.ts';
import type { GossipEvents } from './events.ts';
import type { NodeTable } from './node-table.ts';
import type { ResolvedGossipOptions } from './options.ts';
import type { BroadcastQueue } from './rumors.ts';
import type { GossipStatsRecorder } from './stats.ts';
import type { TimerGroup } from './timer-group.ts';

/** @internal What the parts of one running node share. */
export interface SwimDeps {
  readonly settings: ResolvedGossipOptions;
  readonly timers: TimerGroup;
  readonly random: Random;
  readonly events: Emitter<GossipEvents>;
  readonly recorder: GossipStatsRecorder;
  readonly table: NodeTable;
  readonly broadcasts: BroadcastQueue;
}
