import type { Clock, Random } from '../clock.ts';
import type { Emitter } from '../emitter.ts';
import type { ForwarderEvents } from './events.ts';
import type { Inflight } from './inflight.ts';
import type { Fault, Transport } from './transport.ts';

/** What the calls of one Forwarder share. */
export interface CallHost {
  readonly clock: Clock;
  readonly random: Random;
  readonly transport: Transport;
  readonly events: Emitter<ForwarderEvents>;
  readonly inflight: Inflight;
  /** Calls between two attempts. */
  readonly waiting: Set<{ wakeIfMoved(): void; wakeFor(name: string): void }>;
  whoAmI(): string | undefined;
}

/** Rations retries across requests. */
export interface RetryAllowance {
  /** Takes one retry, if there is one to take. */
  take(fault: Fault, firstFailover: boolean): boolean;
}
