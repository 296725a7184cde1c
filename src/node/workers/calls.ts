import type { Config } from '../../config/types.ts';
import type { MemberRecord } from '../../membership/source.ts';
import type { TrafficSnapshot } from '../../telemetry/traffic.ts';
import type { Plane, PlaneOwner } from '../plane.ts';

export type WorkerCalls = Omit<Plane, 'setView' | 'snapshot' | 'finish'> & {
  /** Comes first. */
  create(config: Config): void;
  /** Resolves once it can take connections. */
  start(): Promise<void>;
  /** A worker builds the rings itself, which is quicker than sending them. */
  setRecords(generation: number, records: readonly MemberRecord[]): void;
  snapshot(): Promise<TrafficSnapshot>;
  finish(timeout: number): Promise<TrafficSnapshot>;
};

export type PrimaryCalls = Pick<PlaneOwner, keyof PlaneOwner> & {
  /** The worker can take calls. Earlier ones would be lost. */
  loaded(): void;
};
