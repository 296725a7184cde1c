import type { Clock } from '../clock.ts';
import type { Attempt, Flight, Transport } from '../forward/transport.ts';
import { EPOCH, SHARD } from '../http/forwarded.ts';
import type { Gate, Pass, Visitor } from '../ownership/gate.ts';
import type { Key } from '../ring/key.ts';
import { enterAll } from './enter.ts';
import type { RingSlot } from './ring-slot.ts';

/** The cause of a fault when this node's own gate says that the key is not its own. */
export const NOT_OWNER = new Error('the key has moved');
const QUEUE_FULL = new Error('too many requests are waiting for a handoff');
const CUT = new Error('the key has moved, and the request was still open when the handoff stopped waiting');

/** After we end a request ourselves, its service needs a moment to notice before the next owner starts. */
export const SETTLING_TIME = 25;

/** Which attempts reach a service directly: a gateway's all, a sidecar's local ones, and none of a library member's. */
export type Role = 'gateway' | 'sidecar' | 'library';

class GatedFlight implements Flight, Visitor {
  readonly #attempt: Attempt;
  readonly #inner: Transport;
  readonly #clock: Clock;
  readonly #pass: Pass;
  #flight: Flight | undefined;
  #decided = false;
  #heldSince: number | undefined;
  #interrupted = false;
  #closed = false;

  constructor(gate: Gate, attempt: Attempt, inner: Transport, clock: Clock) {
    this.#attempt = attempt;
    this.#inner = inner;
    this.#clock = clock;
    this.#pass = enterAll(gate, attempt.request.keys as readonly Key[], attempt.member.name, this);
    if (!this.#decided) this.#heldSince = clock.now();
  }

  admit(epoch: number | undefined): void {
    const attempt = this.#attempt;
    this.#stopWaiting();
    if (epoch !== undefined) attempt.extraHeaders = [...(attempt.extraHeaders ?? []), EPOCH, `${epoch}`];
    try {
      this.#flight = this.#inner.send(attempt);
    } catch (cause) {
      attempt.onFault({ kind: 'unsendable', cause });
    }
    if (this.#closed) this.#flight?.close();
  }

  refuse(kind: 'misdirected' | 'overloaded'): void {
    this.#stopWaiting();
    this.#attempt.onFault({ kind, cause: kind === 'misdirected' ? NOT_OWNER : QUEUE_FULL });
  }

  moved(): void {
    this.#interrupted = true;
    this.#attempt.onMoved();
  }

  cut(): void {
    this.#interrupted = true;
    this.#attempt.onFault(
      this.#attempt.sent ? { kind: 'reset', cause: CUT } : { kind: 'misdirected', cause: NOT_OWNER },
    );
  }

  resume(): void {
    this.#flight?.resume();
  }

  markStream(): void {
    this.#pass.markStream();
  }

  close(): void {
    this.#closed = true;
    this.#stopWaiting();
    this.#flight?.close();
    if (this.#interrupted) this.#clock.after(SETTLING_TIME, () => this.#pass.leave());
    else this.#pass.leave();
  }

  #stopWaiting(): void {
    this.#decided = true;
    if (this.#heldSince === undefined) return;
    const { traits } = this.#attempt.request;
    if (traits) traits.held += this.#clock.now() - this.#heldSince;
    this.#heldSince = undefined;
  }
}

/** Lets an attempt reach a service only through its ring's gate, and tells the service the shard and the epoch. */
export class GatedTransport implements Transport {
  readonly #inner: Transport;
  readonly #slots: ReadonlyMap<string, RingSlot>;
  readonly #role: Role;
  readonly #clock: Clock;

  constructor(inner: Transport, slots: ReadonlyMap<string, RingSlot>, role: Role, clock: Clock) {
    this.#inner = inner;
    this.#slots = slots;
    this.#role = role;
    this.#clock = clock;
  }

  send(attempt: Attempt): Flight {
    const { keys, traits } = attempt.request;
    const direct = this.#role === 'gateway' || (attempt.local && this.#role === 'sidecar');
    const slot = direct && traits && keys.length > 0 ? this.#slots.get(traits.ring) : undefined;
    if (slot === undefined) return this.#inner.send(attempt);
    const shard = shardOf(slot, keys as readonly Key[]);
    if (shard !== undefined) attempt.extraHeaders = [...(attempt.extraHeaders ?? []), SHARD, shard];
    return slot.gate ? new GatedFlight(slot.gate, attempt, this.#inner, this.#clock) : this.#inner.send(attempt);
  }
}

/** Undefined on a ring without shards, and for keys in several. */
export function shardOf({ ring }: RingSlot, keys: readonly Key[]): string | undefined {
  if (ring.spec.shards === undefined) return undefined;
  const shard = ring.position(keys[0] as Key);
  return keys.every((key, i) => i === 0 || ring.position(key) === shard) ? `${shard}` : undefined;
}
