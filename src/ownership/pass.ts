import type { Timer } from '../clock.ts';
import type { Key } from '../ring/key.ts';
import type { Member } from '../ring/member.ts';

/** One attempt, as the gate sees it. `admit` or `refuse` comes once, perhaps before `enter` returns. None may throw. */
export interface Visitor {
  /** `epoch` is a fencing token; only a member with a lease has one. */
  admit(epoch: number | undefined): void;
  refuse(reason: 'misdirected' | 'overloaded'): void;
  /** The key has moved: end this stream in the way that makes its client reconnect. At most once. */
  moved(): void;
  /** Abort the attempt, then `leave`. At most once. */
  cut(): void;
}

export interface Pass {
  /** The attempt is over, or no longer wants to wait. Safe to call again. */
  leave(): void;
  /** The attempt will not end by itself: a WebSocket, an event stream or a gRPC stream. */
  markStream(): void;
}

export interface TicketOffice {
  left(ticket: Ticket): void;
  becameStream(ticket: Ticket): void;
}

/** What is kept about an open pass whose key has moved. */
export interface Staleness {
  readonly since: number;
  readonly cutTimer: Timer;
  moveTimer: Timer | undefined;
  isCut: boolean;
}

/** The gate's side of a pass. */
export class Ticket implements Pass {
  readonly key: Key;
  readonly visitor: Visitor;
  readonly #office: TicketOffice;
  /** Where the attempt goes. Undefined for a name that is not on the ring. */
  readonly member: Member | undefined;
  position: number;
  state: 'waiting' | 'open' | 'over' = 'over';
  isStream = false;
  stale: Staleness | undefined = undefined;
  previous: Ticket | undefined = undefined;
  next: Ticket | undefined = undefined;

  constructor(office: TicketOffice, key: Key, position: number, member: Member | undefined, visitor: Visitor) {
    this.#office = office;
    this.key = key;
    this.position = position;
    this.member = member;
    this.visitor = visitor;
  }

  leave(): void {
    if (this.state !== 'over') this.#office.left(this);
  }

  markStream(): void {
    if (this.isStream) return;
    this.isStream = true;
    if (this.state === 'open') this.#office.becameStream(this);
  }
}

/** The links live in the tickets, so that entering and leaving neither allocate nor hash. */
export class TicketList {
  size = 0;
  #head: Ticket | undefined;

  add(ticket: Ticket): void {
    ticket.next = this.#head;
    if (this.#head) this.#head.previous = ticket;
    this.#head = ticket;
    this.size++;
  }

  delete(ticket: Ticket): void {
    if (ticket.previous) ticket.previous.next = ticket.next;
    else this.#head = ticket.next;
    if (ticket.next) ticket.next.previous = ticket.previous;
    ticket.previous = undefined;
    ticket.next = undefined;
    this.size--;
  }

  toArray(): Ticket[] {
    const tickets: Ticket[] = [];
    for (let ticket = this.#head; ticket; ticket = ticket.next) tickets.push(ticket);
    return tickets;
  }
}
