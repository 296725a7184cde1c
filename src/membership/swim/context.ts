import type { Random } from '../../clock.ts';
import type { Emitter } from '../../emitter.ts';
import type { GossipEvents } from './events.ts';
import type { Rumors } from './rumors.ts';
import type { Settings } from './settings.ts';
import type { Meter } from './stats.ts';
import type { Table } from './table.ts';
import type { Timers } from './timers.ts';

/** @internal What the parts of one running node share. */
export interface Context {
  readonly settings: Settings;
  readonly timers: Timers;
  readonly random: Random;
  readonly events: Emitter<GossipEvents>;
  readonly meter: Meter;
  readonly table: Table;
  readonly rumors: Rumors;
}
