import type { Emitter } from '../common/emitter.ts';
import { commonMember, type MemberPicker, type Picked } from '../forward/dispatch.ts';
import type { KeyedRequest } from '../forward/transport.ts';
import type { Key } from '../ring/key.ts';
import type { Member } from '../ring/member.ts';
import type { Ring } from '../ring/ring.ts';
import { type PolicyEvents, routedEventOf } from './events.ts';

/** By name, since a member's object is replaced when the ring changes. */
export function isAmong(member: Member, others: readonly Member[]): boolean {
  return others.some(({ name }) => name === member.name);
}

/** The first member in the key's ring order that is not among `passed`. */
export function nextInOrder(ring: Ring, key: Key, passed: readonly Member[]): Member | undefined {
  if (passed.length === 0) return ring.lookup(key);
  return ring.lookupN(key, passed.length + 1).find((member) => !isAmong(member, passed));
}

/** Picks for one request, each time a member that it has not been to. A hedge shares its request's walk. */
export abstract class Walk {
  /** In the order they were tried. */
  passed: readonly Member[];
  protected readonly ring: () => Ring;
  protected readonly events: Emitter<PolicyEvents>;

  constructor(ring: () => Ring, events: Emitter<PolicyEvents>, passed: readonly Member[]) {
    this.ring = ring;
    this.events = events;
    this.passed = passed;
  }

  /** A lone member has nobody to fail over to, so it is retried on schedule. */
  get failover(): boolean {
    return this.ring().members.length > 1;
  }

  pick(keys: readonly Key[]): Picked {
    const ring = this.ring();
    return ring.members.length > 1 ? this.choose(ring, keys) : ring.members[0];
  }

  /** `from` is the member that the same attempt loop tried last. */
  recordAttempt(member: Member, from: Member | undefined, request: KeyedRequest): void {
    if (!isAmong(member, this.passed)) this.passed = [...this.passed, member];
    if (from !== undefined && from.name !== member.name && this.events.wants('failover')) {
      this.events.emit('failover', { ...routedEventOf(request), from: from.name, to: member.name });
    }
  }

  protected abstract choose(ring: Ring, keys: readonly Key[]): Picked;
}

/** Ring order depends on the key and the members alone, so every node fails over to the same member. */
export class RingWalk extends Walk {
  protected choose(ring: Ring, keys: readonly Key[]): Picked {
    if (keys.length === 1) return nextInOrder(ring, keys[0] as Key, this.passed);
    return commonMember(keys, (key) => nextInOrder(ring, key, this.passed));
  }
}

/** One attempt loop's view of a walk. */
export class WalkPicker implements MemberPicker {
  readonly #walk: Walk;
  #last: Member | undefined;

  constructor(walk: Walk) {
    this.#walk = walk;
  }

  get failover(): boolean {
    return this.#walk.failover;
  }

  pick(keys: readonly Key[]): Picked {
    return this.#walk.pick(keys);
  }

  onAttempt(member: Member, request: KeyedRequest): void {
    const from = this.#last;
    this.#last = member;
    this.#walk.recordAttempt(member, from, request);
  }
}
