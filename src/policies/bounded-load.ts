import type { Emitter } from '../common/emitter.ts';
import type { Picked } from '../forward/dispatch.ts';
import type { Inflight } from '../forward/inflight.ts';
import type { KeyedRequest } from '../forward/transport.ts';
import type { Key } from '../ring/key.ts';
import type { Member } from '../ring/member.ts';
import type { Ring } from '../ring/ring.ts';
import { type PolicyEvents, routedEventOf } from './events.ts';
import { isAmong, nextInOrder, RingWalk } from './failover.ts';

interface LoadBound {
  readonly counts: Inflight;
  readonly maxLoad: number;
}

/** Keeps 1.1 × 10 from rounding up to 12. */
const ROUNDING = 1e-9;

/** Consistent hashing with bounded loads (Mirrokni, Thorup and Zadimoghaddam), with shares by weight. */
export class BoundedWalk extends RingWalk {
  readonly #bound: LoadBound;
  /** The member that the last pick passed over for being full. */
  #full: Member | undefined;

  constructor(ring: () => Ring, events: Emitter<PolicyEvents>, passed: readonly Member[], bound: LoadBound) {
    super(ring, events, passed);
    this.#bound = bound;
  }

  override recordAttempt(member: Member, from: Member | undefined, request: KeyedRequest): void {
    const full = this.#full;
    this.#full = undefined;
    super.recordAttempt(member, from, request);
    if (full !== undefined && member.name !== from?.name && this.events.wants('spilled')) {
      this.events.emit('spilled', { ...routedEventOf(request), from: full.name, to: member.name });
    }
  }

  protected override choose(ring: Ring, keys: readonly Key[]): Picked {
    // Several keys have no one order to spill along.
    if (keys.length > 1) return super.choose(ring, keys);
    const { counts, maxLoad } = this.#bound;
    const key = keys[0] as Key;
    const first = nextInOrder(ring, key, this.passed);
    this.#full = undefined;
    if (first === undefined || counts.at(first.name) === 0) return first;

    let load = 1;
    let weight = 0;
    for (const member of ring.members) {
      load += counts.at(member.name);
      weight += member.weight;
    }
    const hasRoom = (member: Member) => counts.at(member.name) < (maxLoad * load * member.weight) / weight - ROUNDING;
    if (hasRoom(first)) return first;
    // The whole order is costly on a large ring, and room is nearly always close by.
    for (let depth = 4; ; depth *= 4) {
      const next = ring.lookupN(key, depth).find((member) => hasRoom(member) && !isAmong(member, this.passed));
      if (next !== undefined) {
        this.#full = first;
        return next;
      }
      if (depth >= ring.members.length) return first;
    }
  }
}
