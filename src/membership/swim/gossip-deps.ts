import type { Random } from '../../common/clock.ts';
import type { Emitter } from '../../common/emitter.ts';
import type { GossipEvents } from './events.ts';
import type { ResolvedGossipOptions } from './options.ts';
import type { MessageSealer } from './sealer.ts';
import type { GossipStatsRecorder } from './stats.ts';
import type { TimerGroup } from './timer-group.ts';
import type { GossipTransport } from './transport.ts';

interface SwimListener {
  /** The member list may differ. */
  changed(): void;
  /** This node cannot join, or has lost its name. Null once that is over. */
  problem(topic: 'join' | 'name', text: string | null): void;
}

/** @internal What a Gossip has from its construction on, before its port is bound. */
export interface GossipDeps {
  readonly settings: ResolvedGossipOptions;
  readonly timers: TimerGroup;
  readonly random: Random;
  readonly transport: GossipTransport;
  readonly sealer: MessageSealer;
  readonly recorder: GossipStatsRecorder;
  readonly events: Emitter<GossipEvents>;
  readonly listener: SwimListener;
}
