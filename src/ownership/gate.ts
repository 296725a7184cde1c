import type { Clock, Timer } from '../clock.ts';
import type { Key } from '../ring/key.ts';
import type { Member } from '../ring/member.ts';
import { type Range, RangeSet } from '../ring/ranges.ts';
import type { Ring } from '../ring/ring.ts';
import { Clearance } from './clearance.ts';
import type { GateCommand, GateReport, HandoffOptions } from './gate-protocol.ts';
import { type Pass, Ticket, TicketList, type TicketOffice, type Visitor } from './pass.ts';
import { StalePasses } from './stale-passes.ts';

export type { GateCommand, GateReport, HandoffOptions, Pass, Visitor };

export interface GateSetup {
  /** On a `member` only attempts at the node's own service enter; on a `gateway` every attempt does. */
  readonly role: 'member' | 'gateway';
  readonly clock: Clock;
  /** Until the keeper sends its own. */
  readonly options: HandoffOptions;
  readonly report: (report: GateReport) => void;
}

/** A report lists every busy position, so long ones are sent less often: 1 ms later for each this many. */
const PASSES_PER_MS = 200;
/** Nothing is admitted in this last part of a lease, so that what is open can finish rather than be cut. */
const WIND_DOWN = 1 / 8;

/** To a member its own address is a detail. To a gateway a name at a new address is another service. */
const sameName = (a: Member, b: Member | undefined): boolean => a.name === b?.name;
const sameService = (a: Member, b: Member | undefined): boolean => a.name === b?.name && a.address === b.address;

/** Lets attempts on one exclusive ring through once its keeper has cleared their keys, and knows which are open. */
export class Gate {
  readonly #setup: GateSetup;
  readonly #same: typeof sameName;
  readonly #clearance: Clearance;
  readonly #stale: StalePasses;
  readonly #open = new TicketList();
  readonly #waiting = new Set<Ticket>();
  readonly #office: TicketOffice = {
    left: (ticket) => this.#left(ticket),
    becameStream: (ticket) => this.#stale.scheduleMove(ticket),
  };
  #ring: Ring | undefined;
  #generation = -1;
  #serial = 0;
  #expired = 0;
  #serving = true;
  #closed = false;
  #reviewing = false;
  #validUntil: number | undefined;
  #windDown = 0;
  #leaseTimer: Timer | undefined;
  #reportTimer: Timer | undefined;

  constructor(setup: GateSetup) {
    this.#setup = setup;
    this.#same = setup.role === 'member' ? sameName : sameService;
    this.#clearance = new Clearance(this.#same);
    this.#stale = new StalePasses(setup.clock, setup.options, () => {
      this.#expired++;
      this.#reportSoon();
    });
  }

  /** Attempts held until their key is cleared. */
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

  /** The visitor may be called, and the attempt be over, before this returns: `leave` the pass all the same. */
  enter(key: Key, memberName: string, visitor: Visitor): Pass {
    const ring = this.#ring;
    const position = ring ? ring.position(key) : 0;
    const owner = ring?.ownerAt(position);
    const member = owner?.name === memberName ? owner : ring?.member(memberName);
    const ticket = new Ticket(this.#office, key, position, member, visitor);

    if (this.#setup.role === 'gateway' && owner?.name !== memberName && !this.#closed) {
      // The sender has chosen not to follow the ring (`reroute: false`).
      this.#track(ticket);
      this.#stale.add(ticket);
      this.#reportSoon();
      visitor.admit(undefined);
    } else if (this.#reviewing) {
      // Called from a waiter's callback: earlier arrivals go first, and the review will reach this one.
      this.#hold(ticket);
    } else if (!this.#decide(ticket, owner)) {
      if (this.#waiting.size < this.#stale.options.queue) this.#hold(ticket);
      else visitor.refuse('overloaded');
    }
    return ticket;
  }

  /** Must come before any command of that generation. */
  setRing(ring: Ring, generation: number): void {
    if (generation <= this.#generation || this.#closed) return;
    const open = this.#open.toArray();
    if (ring.space !== this.#ring?.space) {
      for (const ticket of [...open, ...this.#waiting]) ticket.position = ring.position(ticket.key);
    }
    this.#ring = ring;
    this.#generation = generation;
    this.#clearance.push(ring, generation);
    for (const ticket of open) {
      if (!(ticket.member && this.#same(ticket.member, ring.ownerAt(ticket.position)))) this.#stale.add(ticket);
    }
    this.#review();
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
      case 'clear':
        this.#clearance.clear(command.generation, RangeSet.of(command.ranges), command.epoch);
        this.#review();
        break;
      case 'settle':
        this.#clearance.settle(command.generation);
        break;
      case 'revoke': {
        const within = this.#within(command.generation, command.ranges);
        for (const ticket of this.#open.toArray()) if (within(ticket)) this.#stale.add(ticket);
        this.#clearance.revoke(command.generation, command.ranges && RangeSet.of(command.ranges));
        break;
      }
      case 'cut': {
        const within = this.#within(command.generation, command.ranges);
        const members = command.members && new Set(command.members);
        this.#stale.cutWhere((ticket) => within(ticket) && (members?.has(ticket.member?.name ?? '') ?? true));
        break;
      }
      case 'serve':
        this.#serving = command.serving;
        this.#review();
        break;
      case 'lease':
        this.#validUntil = command.validUntil;
        this.#windDown = Math.max(this.#leaseLeft(), 0) * WIND_DOWN;
        this.#watchLease();
    }
  }

  /** Refuses those waiting and all who come later. Open passes run on, and are neither moved nor cut. */
  close(): void {
    this.#closed = true;
    this.#serving = false;
    this.#stale.close();
    this.#leaseTimer?.cancel();
    this.#reportTimer?.cancel();
    this.#review();
  }

  /** Admits or refuses, or else returns false. */
  #decide(ticket: Ticket, owner: Member | undefined): boolean {
    const { member, visitor } = ticket;
    if (!(member && this.#same(member, owner) && this.#serving) || this.#leaseLeft() <= this.#windDown) {
      if (ticket.state === 'waiting') this.#left(ticket);
      visitor.refuse('misdirected');
      return true;
    }
    const grant = this.#clearance.find(ticket.key, ticket.position, member);
    if (grant === undefined) return false;
    if (ticket.state === 'waiting') this.#waiting.delete(ticket);
    this.#track(ticket);
    visitor.admit(grant.epoch);
    return true;
  }

  #review(): void {
    const nested = this.#reviewing;
    this.#reviewing = true;
    try {
      for (const ticket of this.#waiting) this.#decide(ticket, this.#ring?.ownerAt(ticket.position));
    } finally {
      this.#reviewing = nested;
    }
  }

  #hold(ticket: Ticket): void {
    ticket.state = 'waiting';
    this.#waiting.add(ticket);
  }

  #track(ticket: Ticket): void {
    ticket.state = 'open';
    this.#open.add(ticket);
  }

  #left(ticket: Ticket): void {
    if (ticket.state === 'open') this.#open.delete(ticket);
    else this.#waiting.delete(ticket);
    ticket.state = 'over';
    if (ticket.stale === undefined) return;
    this.#stale.delete(ticket);
    this.#reportSoon();
  }

  #within(generation: number, pairs: readonly Range[] | undefined): (ticket: Ticket) => boolean {
    const ring = this.#clearance.ringOf(generation);
    if (pairs === undefined || ring === undefined) return () => true;
    const ranges = RangeSet.of(pairs);
    return (ticket) => ranges.has(ring.space === this.#ring?.space ? ticket.position : ring.position(ticket.key));
  }

  /** Read on every admit, as a process that was paused has not run its timers. */
  #leaseLeft(): number {
    return this.#validUntil === undefined ? Number.POSITIVE_INFINITY : this.#validUntil - this.#setup.clock.now();
  }

  #watchLease(): void {
    this.#leaseTimer?.cancel();
    const left = this.#leaseLeft();
    if (left > 0) {
      this.#leaseTimer = this.#setup.clock.after(left, () => this.#watchLease());
      return;
    }
    for (const ticket of this.#open.toArray()) this.#stale.add(ticket);
    this.#stale.cutWhere(() => true);
    this.#review();
  }

  #reportSoon(): void {
    if (this.#closed) return;
    this.#reportTimer ??= this.#setup.clock.after(this.#stale.size / PASSES_PER_MS, () => this.#report());
  }

  #report(): void {
    this.#reportTimer?.cancel();
    this.#reportTimer = undefined;
    const expired = this.#expired;
    this.#expired = 0;
    this.#setup.report({ generation: this.#generation, serial: this.#serial, busy: this.#stale.positions(), expired });
  }
}
