import type { RingConfig } from '../config/types.ts';
import type { Gate } from '../ownership/gate.ts';
import type { Ring } from '../ring/ring.ts';

/** A named ring as a data plane has it now. */
export interface RingSlot {
  readonly name: string;
  config: RingConfig;
  ring: Ring;
  /** On `exclusive` rings. */
  gate: Gate | undefined;
}
