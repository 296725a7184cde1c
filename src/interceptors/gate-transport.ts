import type { Clock } from '../common/clock.ts';
import type { RingConfig } from '../config/types.ts';
import { NO_ASSIGNMENT } from '../forward/final-errors.ts';
import { isIdempotent } from '../forward/policy.ts';
import type { Attempt, Flight, KeyedRequest, OutboundRequest, RequestTraits, Transport } from '../forward/transport.ts';
import { BY_SESSION, EPOCH, SHARD } from '../http/forwarded.ts';
import { enterAll } from '../ownership/gate/enter-all.ts';
import type { Permit, PermitListener } from '../ownership/gate/permit.ts';
import type { Gate } from '../ownership/gate/request-holding-gate.ts';
import type { Key } from '../ring/key.ts';
import type { Ring } from '../ring/ring.ts';

/** A named ring as a data plane has it now. */
export interface RingState {
  readonly name: string;
  config: RingConfig;
  ring: Ring;
  /** On `exclusive` rings. */
  gate: Gate | undefined;
}

/** The cause of a fault when this node's own gate says that the key is not its own. */
export const NOT_OWNER = new Error('the key has moved');
const QUEUE_FULL = new Error('too many requests are waiting for a handoff');
const CUT = new Error('the key has moved, and the request was still open when the handoff stopped waiting');

/** A fenced gateway may join again at any moment, so its requests are retried like those for a key that has moved. */
const REFUSALS = {
  misdirected: { kind: 'misdirected', cause: NOT_OWNER },
  redirected: { kind: 'misdirected', cause: NOT_OWNER, redirected: true },
  overloaded: { kind: 'overloaded', cause: QUEUE_FULL },
  fenced: { kind: 'misdirected', cause: NO_ASSIGNMENT },
} as const;

/** After we end a request ourselves, its service needs a moment to notice before the next owner starts. */
export const SETTLING_TIME = 25;
/** Under `onMove: end`, how many ms are left to what may be an ordinary request, or an answer on its way. */
const FINISHING_TIME = 500;

/** One attempt, from its arrival at the gate until it is over. It holds the attempt's permit for that long. */
class GateFlight implements Flight, PermitListener {
  readonly #attempt: Attempt;
  readonly #inner: Transport;
  readonly #clock: Clock;
  readonly #permit: Permit;
  #flight: Flight | undefined;
  /** The gate may decide within `enterAll`, and then the attempt was never held. */
  #decided = false;
  #heldSince: number | undefined;
  /** ringhop has ended the request, so its service may still be at work on it. */
  #interrupted = false;
  /** The attempt may end within the inner `send`, before there is a flight to close. */
  #closed = false;
  /** It has shown itself to be a stream, whatever its route says. */
  #isStream = false;

  constructor(gate: Gate, keys: readonly Key[], attempt: Attempt, inner: Transport, clock: Clock) {
    this.#attempt = attempt;
    this.#inner = inner;
    this.#clock = clock;
    this.#permit = enterAll(gate, keys, attempt.member.name, this);
    if (!this.#decided) this.#heldSince = clock.now();
    if (attempt.request.traits?.onMove === 'end') this.#permit.markStream();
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

  refuse(reason: keyof typeof REFUSALS): void {
    this.#stopWaiting();
    this.#attempt.onFault(REFUSALS[reason]);
  }

  moved(): void {
    const attempt = this.#attempt;
    const { request } = attempt;
    this.#interrupted = true;
    if (this.#isStream) attempt.onMoved();
    else if (attempt.status === 0 && isIdempotent(request) && request.body?.replayable !== false)
      this.refuse('redirected');
    else {
      // A gRPC call has a status that makes its client try again, even before it has been answered.
      this.#clock.after(FINISHING_TIME, () =>
        attempt.status === 0 && !request.traits?.grpc ? this.cut() : attempt.onMoved(),
      );
    }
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
    this.#isStream = true;
    if (this.#attempt.request.traits?.onMove !== 'wait') this.#permit.markStream();
  }

  close(): void {
    this.#closed = true;
    this.#stopWaiting();
    this.#flight?.close();
    const { fault } = this.#attempt;
    if (fault?.kind === 'misdirected' && fault.cause !== NOT_OWNER) this.#permit.disown();
    if (this.#interrupted) this.#clock.after(SETTLING_TIME, () => this.#permit.leave());
    else this.#permit.leave();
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
export class GateTransport implements Transport {
  readonly #inner: Transport;
  readonly #ringStates: ReadonlyMap<string, RingState>;
  /** A sidecar's attempts at its peers pass the gate there, so only those at its own service pass this one. */
  readonly #localOnly: boolean;
  readonly #clock: Clock;

  constructor(inner: Transport, ringStates: ReadonlyMap<string, RingState>, localOnly: boolean, clock: Clock) {
    this.#inner = inner;
    this.#ringStates = ringStates;
    this.#localOnly = localOnly;
    this.#clock = clock;
  }

  send(attempt: Attempt): Flight {
    const { request } = attempt;
    if (request.traits?.bySession) {
      if (!attempt.local) attempt.extraHeaders = [...(attempt.extraHeaders ?? []), BY_SESSION, '1'];
      return this.#inner.send(attempt);
    }
    if ((this.#localOnly && !attempt.local) || !hasRingKeys(request)) return this.#inner.send(attempt);
    const state = this.#ringStates.get(request.traits.ring);
    const shard = state && shardOf(state, request.keys);
    if (shard !== undefined) attempt.extraHeaders = [...(attempt.extraHeaders ?? []), SHARD, shard];
    if (state?.gate === undefined) return this.#inner.send(attempt);
    return new GateFlight(state.gate, request.keys, attempt, this.#inner, this.#clock);
  }
}

/** Only a node sets `traits`, and its keys are `Key`s. */
function hasRingKeys(request: OutboundRequest): request is KeyedRequest & { traits: RequestTraits } {
  return request.traits !== undefined && request.keys.length > 0;
}

/** Undefined on a ring without shards, and for keys in several. */
export function shardOf({ ring }: RingState, keys: readonly Key[]): string | undefined {
  if (ring.spec.shards === undefined) return undefined;
  const shard = ring.position(keys[0] as Key);
  return keys.every((key, i) => i === 0 || ring.position(key) === shard) ? `${shard}` : undefined;
}
