import type { Emitter } from '../common/emitter.ts';
import type { Inflight } from '../forward/inflight.ts';
import type { KeyedRequest } from '../forward/transport.ts';
import type { Member } from '../ring/member.ts';
import type { Ring } from '../ring/ring.ts';
import type { PolicyEvents } from './events.ts';
import { isAmong, Walk } from './failover.ts';

/** Smooth weighted round robin. Given `counts`, it turns only among the members with the least load for their weight. */
export class RoundRobin {
  readonly #counts: Inflight | undefined;
  #members: readonly Member[] = [];
  /** How far each member is behind its share. */
  #owed: number[] = [];

  constructor(counts: Inflight | undefined) {
    this.#counts = counts;
  }

  next(members: readonly Member[], passed: readonly Member[]): Member | undefined {
    if (members !== this.#members) {
      this.#members = members;
      this.#owed = members.map(() => 0);
    }
    const owed = this.#owed;
    let least = Number.POSITIVE_INFINITY;
    for (const member of members) least = Math.min(least, this.#load(member, passed));
    if (least === Number.POSITIVE_INFINITY) return undefined;

    let best = -1;
    let total = 0;
    for (let i = 0; i < members.length; i++) {
      const member = members[i] as Member;
      if (this.#load(member, passed) > least) continue;
      total += member.weight;
      owed[i] = (owed[i] as number) + member.weight;
      if (best < 0 || (owed[i] as number) > (owed[best] as number)) best = i;
    }
    owed[best] = (owed[best] as number) - total;
    return members[best];
  }

  #load(member: Member, passed: readonly Member[]): number {
    if (passed.length > 0 && isAmong(member, passed)) return Number.POSITIVE_INFINITY;
    return this.#counts === undefined ? 0 : this.#counts.at(member.name) / member.weight;
  }
}

/** The walk of a request without a key. */
export class SpreadWalk extends Walk {
  readonly #roundRobin: RoundRobin;
  /** Kept until it is used: a picker is asked several times for one attempt, and must take one turn only. */
  #chosen: Member | undefined;

  /** It starts at `first` if that is on the ring. */
  constructor(
    ring: () => Ring,
    events: Emitter<PolicyEvents>,
    roundRobin: RoundRobin,
    passed: readonly Member[],
    first?: Member,
  ) {
    super(ring, events, passed);
    this.#roundRobin = roundRobin;
    this.#chosen = first;
  }

  override recordAttempt(member: Member, from: Member | undefined, request: KeyedRequest): void {
    this.#chosen = undefined;
    super.recordAttempt(member, from, request);
  }

  protected choose(ring: Ring): Member | undefined {
    this.#chosen = (this.#chosen && ring.member(this.#chosen.name)) ?? this.#roundRobin.next(ring.members, this.passed);
    return this.#chosen;
  }
}
