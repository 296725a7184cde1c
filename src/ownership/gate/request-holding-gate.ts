import type { Clock, Timer } from '../../common/clock.ts';
import type { Key } from '../../ring/key.ts';
import type { Member } from '../../ring/member.ts';
import { type Range, RangeSet } from '../../ring/ranges.ts';
import type { Ring } from '../../ring/ring.ts';
import type { GateCommand, GateReport, HandoffOptions } from './commands.ts';
import { GrantTable, type SameOwner, sameOwnerFor } from './grant-table.ts';
import { KeyUse } from './key-use.ts';
import { GatePermit, type GatePermitDeps, type Permit, PermitList, type PermitListener } from './permit.ts';
import { StalePermits } from './stale-permits.ts';

interface GateDeps {
  /** On a `member` only attempts at the node's own service enter; on a `gateway` every attempt does. */
  readonly role: 'member' | 'gateway';
  readonly clock: Clock;
  /** In use until the controller sends its own. */
  readonly options: HandoffOptions;
  readonly report: (report: GateReport) => void;
}

/** A report lists every busy position, so long ones are sent less often: 1 ms later for each this many. */
const PERMITS_PER_MS = 200;
/** Nothing is admitted in this last part of a lease, so that what is open can finish rather than be cut. */
const WIND_DOWN = 1 / 8;

/**
 * Where a request is held during a move. There is one gate for each exclusive ring in each data plane.
 *
 * It admits an attempt if the controller has granted its key, refuses it if the key is somebody else's, and otherwise
 * holds it. It also reports which moved keys still have attempts open, as those cannot be handed off yet.
 */
export class Gate {
  readonly use: KeyUse;
  readonly #deps: GateDeps;
  readonly #sameOwner: SameOwner;
  readonly #grants: GrantTable;
  /** The open permits whose keys have moved or been revoked. */
  readonly #stale: StalePermits;
  readonly #open = new PermitList();
  /** The held attempts, in the order of their arrival. */
  readonly #waiting = new Set<GatePermit>();
  readonly #permitDeps: GatePermitDeps = {
    left: (permit) => this.#remove(permit),
    becameStream: (permit) => this.#stale.scheduleMove(permit),
    disowned: ({ position, stale }) => {
      if (stale || this.#ring?.lingering.groupAt(position) === undefined) return;
      this.#disowned.add(position);
      this.#reportSoon();
    },
  };
  /** The latest ring and its generation. */
  #ring: Ring | undefined;
  #generation = -1;
  /** For the next report: the last `sync`'s serial, and what has timed out or been disowned since the last report. */
  #serial = 0;
  #timedOut = 0;
  readonly #disowned = new Set<number>();
  #serving = true;
  #closed = false;
  /** `#reviewWaiting` is running, and the listeners that it calls may enter again. */
  #reviewing = false;
  /** With etcd or coordination: when the lease ends, and for how many ms before that nothing is admitted. */
  #validUntil: number | undefined;
  #windDown = 0;
  #leaseTimer: Timer | undefined;
  #reportTimer: Timer | undefined;

  constructor(deps: GateDeps) {
    this.#deps = deps;
    this.#sameOwner = sameOwnerFor(deps.role);
    this.#grants = new GrantTable(this.#sameOwner);
    this.#stale = new StalePermits(deps.clock, deps.options, () => {
      this.#timedOut++;
      this.#reportSoon();
    });
    this.use = new KeyUse({
      clock: deps.clock,
      sameOwner: this.#sameOwner,
      isGranted: (position, owner) => this.#grants.find(undefined, position, owner) !== false,
      surveyEnded: () => this.#reviewWaiting(),
    });
  }

  /** Attempts held until their key is granted. */
  get waiting(): number {
    return this.#waiting.size;
  }

  /** Attempts admitted that have not left. */
  get open(): number {
    return this.#open.size;
  }

  /** False once the node has retired, or the list has given its name to a process at another address. */
  get serving(): boolean {
    return this.#serving;
  }

  /** The listener may be called, and the attempt be over, before this returns: `leave` the permit all the same. */
  enter(key: Key, memberName: string, listener: PermitListener): Permit {
    const ring = this.#ring;
    const position = ring ? ring.position(key) : 0;
    const owner = ring?.ownerAt(position);
    const member = owner?.name === memberName ? owner : ring?.member(memberName);
    const permit = new GatePermit(this.#permitDeps, key, position, member, listener);

    if (this.#deps.role === 'gateway' && owner?.name !== memberName && !this.#closed) {
      // The sender has chosen not to follow the ring (`reroute: false`), so the attempt is stale from its start.
      this.#markOpen(permit);
      this.#stale.add(permit);
      this.#reportSoon();
      listener.admit(undefined);
    } else if (this.#reviewing) {
      // A held attempt's listener is calling. Earlier arrivals go first, and the running review will reach this one.
      this.#hold(permit);
    } else if (!this.#admitOrRefuse(permit, owner)) {
      if (this.#waiting.size < this.#stale.options.queue) this.#hold(permit);
      else listener.refuse('overloaded');
    }
    return permit;
  }

  /** Open permits on moved keys become stale. Must come before any command of that generation. */
  setRing(ring: Ring, generation: number): void {
    if (generation <= this.#generation || this.#closed) return;
    const open = this.#open.toArray();
    if (ring.space !== this.#ring?.space) {
      for (const permit of [...open, ...this.#waiting]) permit.position = ring.position(permit.key);
      this.use.recent?.clear();
    }
    this.#ring = ring;
    this.#generation = generation;
    this.#grants.addGeneration(ring, generation);
    for (const permit of open) {
      if (!(permit.member && this.#sameOwner(permit.member, ring.ownerAt(permit.position)))) this.#stale.add(permit);
    }
    this.#reviewWaiting();
  }

  command(command: GateCommand): void {
    if (this.#closed) return;
    switch (command.type) {
      case 'configure':
        this.#stale.options = command.options;
        break;
      case 'sync':
        this.#serial = command.serial;
        this.#report();
        break;
      case 'grant':
        this.#grants.grant(command.generation, RangeSet.of(command.ranges), command.epoch);
        this.#reviewWaiting();
        break;
      case 'epochs':
        this.#grants.setEpochs(command.generation, command);
        break;
      case 'settle':
        this.#grants.settle(command.generation);
        break;
      case 'revoke': {
        const inRanges = this.#inRanges(command.generation, command.ranges);
        for (const permit of this.#open.toArray()) if (inRanges(permit)) this.#stale.add(permit);
        this.#grants.revoke(command.generation, command.ranges && RangeSet.of(command.ranges));
        break;
      }
      case 'cut': {
        const inRanges = this.#inRanges(command.generation, command.ranges);
        const members = command.members && new Set(command.members);
        this.#stale.cutWhere((permit) => inRanges(permit) && (members?.has(permit.member?.name ?? '') ?? true));
        break;
      }
      case 'survey': {
        const open = this.#open.toArray().flatMap(({ position, stale }) => (stale ? [] : position));
        const inUse = this.#ring ? this.use.answer(command.id, command, this.#ring, open) : { open: [], recent: [] };
        this.#report({ survey: command.id, ...inUse });
        break;
      }
      case 'endSurvey':
        this.use.end(command.id);
        break;
      case 'serve':
        this.#serving = command.serving;
        this.#reviewWaiting();
        break;
      case 'lease':
        this.#validUntil = command.validUntil;
        this.#windDown = Math.max(this.#leaseLeft(), 0) * WIND_DOWN;
        this.#watchLease();
    }
  }

  /** Refuses what is held and all that comes later. Open permits run on, and are neither moved nor cut. */
  close(): void {
    this.#closed = true;
    this.#serving = false;
    this.#stale.close();
    this.use.close();
    this.#leaseTimer?.cancel();
    this.#reportTimer?.cancel();
    this.#reviewWaiting();
  }

  /** Returns false if it can do neither: the key is this member's, but not granted yet. */
  #admitOrRefuse(permit: GatePermit, owner: Member | undefined): boolean {
    const { member, listener } = permit;
    const hasLease = this.#leaseLeft() > this.#windDown;
    if (!(member && this.#sameOwner(member, owner) && this.#serving && hasLease)) {
      if (permit.state === 'waiting') this.#remove(permit);
      const isRedirected = permit.wasSurveyed || this.#ring?.lingering.groupAt(permit.position) !== undefined;
      if (!hasLease && this.#deps.role === 'gateway') listener.refuse('fenced');
      else listener.refuse(isRedirected ? 'redirected' : 'misdirected');
      return true;
    }
    const epoch = this.#grants.find(permit.key, permit.position, member);
    if (epoch === false) return false;
    if (this.use.holds(this.#ring, permit.position, member)) {
      permit.wasSurveyed = true;
      return false;
    }
    if (permit.state === 'waiting') this.#waiting.delete(permit);
    this.#markOpen(permit);
    listener.admit(epoch);
    return true;
  }

  #reviewWaiting(): void {
    const nested = this.#reviewing;
    this.#reviewing = true;
    try {
      for (const permit of this.#waiting) this.#admitOrRefuse(permit, this.#ring?.ownerAt(permit.position));
    } finally {
      this.#reviewing = nested;
    }
  }

  #hold(permit: GatePermit): void {
    permit.state = 'waiting';
    this.#waiting.add(permit);
  }

  #markOpen(permit: GatePermit): void {
    permit.state = 'open';
    this.#open.add(permit);
  }

  #remove(permit: GatePermit): void {
    if (permit.state === 'open') {
      this.#open.delete(permit);
      if (permit.stale === undefined && !permit.isDisowned)
        this.use.recent?.note(permit.position, this.#deps.clock.now());
    } else this.#waiting.delete(permit);
    permit.state = 'over';
    if (permit.stale === undefined) return;
    this.#stale.delete(permit);
    this.#reportSoon();
  }

  /** Matches every permit if there are no ranges, or if their generation has been dropped. */
  #inRanges(generation: number, pairs: readonly Range[] | undefined): (permit: GatePermit) => boolean {
    const ring = this.#grants.ringOf(generation);
    if (pairs === undefined || ring === undefined) return () => true;
    const ranges = RangeSet.of(pairs);
    return (permit) => ranges.has(ring.space === this.#ring?.space ? permit.position : ring.position(permit.key));
  }

  /** Read at every admit, because a process that wakes from a pause may see a request before its timers have run. */
  #leaseLeft(): number {
    return this.#validUntil === undefined ? Number.POSITIVE_INFINITY : this.#validUntil - this.#deps.clock.now();
  }

  /** The gate cuts by itself when the lease ends, as its controller may be in a process that is stuck. */
  #watchLease(): void {
    this.#leaseTimer?.cancel();
    const left = this.#leaseLeft();
    if (left > 0) {
      this.#leaseTimer = this.#deps.clock.after(left, () => this.#watchLease());
      return;
    }
    for (const permit of this.#open.toArray()) this.#stale.add(permit);
    this.#stale.cutWhere(() => true);
    this.#reviewWaiting();
  }

  #reportSoon(): void {
    if (this.#closed) return;
    this.#reportTimer ??= this.#deps.clock.after(this.#stale.size / PERMITS_PER_MS, () => this.#report());
  }

  #report(inUse?: GateReport['inUse']): void {
    this.#reportTimer?.cancel();
    this.#reportTimer = undefined;
    const timedOut = this.#timedOut;
    this.#timedOut = 0;
    const disowned = this.#disowned.size > 0 ? [...this.#disowned] : undefined;
    this.#disowned.clear();
    const busy = this.#stale.positions();
    this.#deps.report({ generation: this.#generation, serial: this.#serial, busy, timedOut, inUse, disowned });
  }
}
