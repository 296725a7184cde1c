import type { Timer } from '../../common/clock.ts';
import type { Key } from '../../ring/key.ts';
import type { Member } from '../../ring/member.ts';

/** One attempt, as the gate sees it. `admit` or `refuse` comes once, perhaps before `enter` returns. None may throw. */
export interface PermitListener {
  /** `epoch` is a fencing token; only a member with a lease has one. */
  admit(epoch: number | undefined): void;
  refuse(reason: 'misdirected' | 'overloaded'): void;
  /** The key has moved: end this stream in the way that makes its client reconnect. At most once. */
  moved(): void;
  /** Abort the attempt, then `leave`. At most once. */
  cut(): void;
}

export interface Permit {
  /** The attempt is over, or no longer wants to wait. Safe to call again. */
  leave(): void;
  /** The attempt will not end by itself: a WebSocket, an event stream or a gRPC stream. */
  markStream(): void;
}

export interface GatePermitDeps {
  left(permit: GatePermit): void;
  becameStream(permit: GatePermit): void;
}

/** What is kept about an open pass whose key has moved. */
export interface StaleState {
  readonly since: number;
  readonly cutTimer: Timer;
  moveTimer: Timer | undefined;
  isCut: boolean;
}

/** The gate's side of a pass. */
export class GatePermit implements Permit {
  readonly key: Key;
  readonly listener: PermitListener;
  readonly #deps: GatePermitDeps;
  /** Where the attempt goes. Undefined for a name that is not on the ring. */
  readonly member: Member | undefined;
  position: number;
  state: 'waiting' | 'open' | 'over' = 'over';
  isStream = false;
  stale: StaleState | undefined = undefined;
  previous: GatePermit | undefined = undefined;
  next: GatePermit | undefined = undefined;

  constructor(deps: GatePermitDeps, key: Key, position: number, member: Member | undefined, listener: PermitListener) {
    this.#deps = deps;
    this.key = key;
    this.position = position;
    this.member = member;
    this.listener = listener;
  }

  leave(): void {
    if (this.state !== 'over') this.#deps.left(this);
  }

  markStream(): void {
    if (this.isStream) return;
    this.isStream = true;
    if (this.state === 'open') this.#deps.becameStream(this);
  }
}

/** The links live in the tickets, so that entering and leaving neither allocate nor hash. */
export class PermitList {
  size = 0;
  #head: GatePermit | undefined;

  add(permit: GatePermit): void {
    permit.next = this.#head;
    if (this.#head) this.#head.previous = permit;
    this.#head = permit;
    this.size++;
  }

  delete(permit: GatePermit): void {
    if (permit.previous) permit.previous.next = permit.next;
    else this.#head = permit.next;
    if (permit.next) permit.next.previous = permit.previous;
    permit.previous = undefined;
    permit.next = undefined;
    this.size--;
  }

  toArray(): GatePermit[] {
    const permits: GatePermit[] = [];
    for (let permit = this.#head; permit; permit = permit.next) permits.push(permit);
    return permits;
  }
}
