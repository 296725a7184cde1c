import { RinghopError } from '../common/errors.ts';
import { type Attempt, type Flight, failAttempt, NO_FLIGHT, type Transport } from '../forward/transport.ts';
import { type BreakerAttempt, CircuitBreaker } from '../policies/circuit-breaker.ts';
import type { PolicyDeps } from '../policies/events.ts';
import type { Member } from '../ring/member.ts';

/** What is known of one member at one address. Its errors are reused, which keeps refusing cheap. */
class MemberCircuit {
  readonly member: Member;
  readonly breaker: CircuitBreaker;
  /** Attempts that count against the cap. */
  counted = 0;
  /** Those of them that stop counting once they have a response head. */
  readonly awaitingHead = new Set<BreakerFlight>();
  #full: RinghopError | undefined;
  #open: RinghopError | undefined;

  constructor(member: Member, deps: PolicyDeps) {
    this.member = member;
    this.breaker = new CircuitBreaker(member.name, deps);
  }

  hasRoom(cap: number): boolean {
    if (this.counted >= cap) for (const flight of this.awaitingHead) flight.uncountIfAnswered();
    return this.counted < cap;
  }

  fullError(): RinghopError {
    this.#full ??= this.#error('overloaded', 'has too many requests open', 1);
    return this.#full;
  }

  openError(): RinghopError {
    const retryAfter = this.breaker.retryAfter();
    if (this.#open?.retryAfter === retryAfter) return this.#open;
    this.#open = this.#error('unreachable', 'keeps failing, and its circuit breaker is open', retryAfter);
    return this.#open;
  }

  #error(code: 'overloaded' | 'unreachable', what: string, retryAfter: number): RinghopError {
    const member = this.member.name;
    return new RinghopError(code, `member ${JSON.stringify(member)} ${what}`, { member, retryAfter });
  }
}

class BreakerFlight implements Flight {
  inner = NO_FLIGHT;
  readonly #circuit: MemberCircuit;
  readonly #attempt: Attempt;
  readonly #admitted: BreakerAttempt | undefined;
  #counted = true;

  constructor(circuit: MemberCircuit, attempt: Attempt, admitted: BreakerAttempt | undefined) {
    this.#circuit = circuit;
    this.#attempt = attempt;
    this.#admitted = admitted;
    circuit.counted++;
    if (attempt.request.traits?.upgrade !== undefined) circuit.awaitingHead.add(this);
  }

  resume(): void {
    this.inner.resume();
  }

  close(): void {
    this.#uncount();
    if (this.#admitted !== undefined) this.#circuit.breaker.record(this.#admitted);
    this.inner.close();
  }

  markStream(): void {
    // A stream that a hung member never answers is just what the cap is for, but gRPC need not send a head.
    if (this.#attempt.status !== 0 || this.#attempt.request.traits?.grpc) this.#uncount();
    else if (this.#counted) this.#circuit.awaitingHead.add(this);
    if (this.#admitted !== undefined) this.#circuit.breaker.markStream(this.#admitted);
    this.inner.markStream?.();
  }

  uncountIfAnswered(): void {
    if (this.#attempt.status !== 0) this.#uncount();
  }

  #uncount(): void {
    if (!this.#counted) return;
    this.#counted = false;
    this.#circuit.counted--;
    this.#circuit.awaitingHead.delete(this);
  }
}

/** A circuit breaker and a cap on open requests for each member. It refuses attempts, and never moves a key. */
export class BreakerTransport implements Transport {
  /** 0 is no cap. */
  memberInflight = 0;
  readonly #inner: Transport;
  readonly #deps: PolicyDeps;
  readonly #circuits = new Map<string, MemberCircuit>();

  constructor(inner: Transport, deps: PolicyDeps) {
    this.#inner = inner;
    this.#deps = deps;
  }

  send(attempt: Attempt): Flight {
    const config = attempt.request.policy.breaker;
    const cap = this.memberInflight;
    if (config === undefined && cap === 0) return this.#inner.send(attempt);

    const circuit = this.#circuitOf(attempt.member);
    if (cap > 0 && !circuit.hasRoom(cap)) {
      this.#deps.events.emit('shed', { reason: 'memberInflight', member: attempt.member.name });
      return failAttempt(attempt, 'overloaded', circuit.fullError());
    }
    const admitted = config && circuit.breaker.admit(attempt, config);
    if (config !== undefined && admitted === undefined) return failAttempt(attempt, 'overloaded', circuit.openError());

    const flight = new BreakerFlight(circuit, attempt, admitted);
    try {
      flight.inner = this.#inner.send(attempt);
    } catch (error) {
      flight.close();
      throw error;
    }
    return flight;
  }

  /** Forgets every member but these. */
  retain(names: ReadonlySet<string>): void {
    for (const name of this.#circuits.keys()) if (!names.has(name)) this.#circuits.delete(name);
  }

  #circuitOf(member: Member): MemberCircuit {
    let circuit = this.#circuits.get(member.name);
    // At a new address it is a new process, which is not to blame for the old one.
    if (circuit?.member.address !== member.address) {
      circuit = new MemberCircuit(member, this.#deps);
      this.#circuits.set(member.name, circuit);
    }
    return circuit;
  }
}
