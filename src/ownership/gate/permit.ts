import type { Timer } from '../../common/clock.ts';
import type { Key } from '../../ring/key.ts';
import type { Member } from '../../ring/member.ts';

/** Told what the gate decides. `admit` or `refuse` comes once, perhaps before `enter` returns. None may throw. */
export interface PermitListener {
  /** `epoch` is a fencing token; only a node with a lease has one. */
  admit(epoch: number | undefined): void;
  /**
   * `redirected` is `misdirected` for an attempt that lingering has held, or whose key has turned out to linger.
   * `fenced`: a coordinated gateway has no lease, so it cannot tell whose the key is.
   */
  refuse(reason: 'misdirected' | 'redirected' | 'overloaded' | 'fenced'): void;
  /** The key has moved: end this stream in the way that makes its client reconnect. At most once. */
  moved(): void;
  /** Abort the attempt, then `leave`. At most once. */
  cut(): void;
}

/** One attempt's place at the gate, held or admitted. An admitted key cannot be handed off until it has left. */
export interface Permit {
  /** The attempt is over, or no longer wants to wait. Safe to call again. */
  leave(): void;
  /** The attempt will not end by itself: a WebSocket, an event stream or a gRPC stream. */
  markStream(): void;
  /** The member has answered that the key is not its own. Call it before `leave`. */
  disown(): void;
}

/** One object for all of a gate's permits, so that a permit needs no closure. */
export interface GatePermitDeps {
  left(permit: GatePermit): void;
  becameStream(permit: GatePermit): void;
  disowned(permit: GatePermit): void;
}

/** What is kept about an open permit whose key has moved. */
interface StaleState {
  /** When it became stale. The handoff timeout and the stream grace count from here. */
  readonly since: number;
  readonly cutTimer: Timer;
  /** For a stream: calls `moved`, well before `cutTimer` calls `cut`. */
  moveTimer: Timer | undefined;
  /** The listener has been told to abort. The position stays busy until the permit leaves. */
  isCut: boolean;
}

/** The gate's side of a permit. */
export class GatePermit implements Permit {
  readonly key: Key;
  readonly listener: PermitListener;
  readonly #deps: GatePermitDeps;
  /** Where the attempt goes. Undefined for a name that is not on the ring. */
  readonly member: Member | undefined;
  /** The key's, on the gate's present ring. */
  position: number;
  /** `waiting` is held and `open` is admitted. `over` is in neither of the gate's lists: new, refused or left. */
  state: 'waiting' | 'open' | 'over' = 'over';
  isStream = false;
  /** A survey has held it. */
  wasSurveyed = false;
  isDisowned = false;
  stale: StaleState | undefined = undefined;
  /** Its neighbours in the PermitList. */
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

  disown(): void {
    this.isDisowned = true;
    if (this.state === 'open') this.#deps.disowned(this);
  }
}

/** A doubly linked list whose pointers are in the permits, so that entering and leaving neither allocate nor hash. */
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
