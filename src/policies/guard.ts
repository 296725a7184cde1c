import type { ForwardConfig } from '../config/types.ts';
import { RinghopError } from '../errors.ts';
import { type Attempt, type Flight, NO_FLIGHT, type Transport } from '../forward/transport.ts';
import type { Member } from '../ring/member.ts';
import { Breaker, type Trial } from './breaker.ts';
import type { PolicyHost } from './events.ts';

/** What is known of one member at one address. Its errors are reused, which keeps refusing cheap. */
class Post {
  readonly member: Member;
  readonly breaker: Breaker;
  /** Attempts that count against the cap. */
  counted = 0;
  /** Those of them that stop counting once they have a response head. */
  readonly opening = new Set<GuardedFlight>();
  #full: RinghopError | undefined;
  #open: RinghopError | undefined;

  constructor(member: Member, host: PolicyHost) {
    this.member = member;
    this.breaker = new Breaker(member.name, host);
  }

  hasRoom(cap: number): boolean {
    if (this.counted >= cap) for (const flight of this.opening) flight.uncountIfAnswered();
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

class GuardedFlight implements Flight {
  inner = NO_FLIGHT;
  readonly #post: Post;
  readonly #attempt: Attempt;
  readonly #trial: Trial | undefined;
  #counted = true;

  constructor(post: Post, attempt: Attempt, trial: Trial | undefined) {
    this.#post = post;
    this.#attempt = attempt;
    this.#trial = trial;
    post.counted++;
    if (attempt.request.traits?.upgrade !== undefined) post.opening.add(this);
  }

  resume(): void {
    this.inner.resume();
  }

  close(): void {
    this.#uncount();
    if (this.#trial !== undefined) this.#post.breaker.record(this.#trial);
    this.inner.close();
  }

  markStream(): void {
    // A stream that a hung member never answers is just what the cap is for, but gRPC need not send a head.
    if (this.#attempt.status !== 0 || this.#attempt.request.traits?.grpc) this.#uncount();
    else if (this.#counted) this.#post.opening.add(this);
    if (this.#trial !== undefined) this.#post.breaker.markStream(this.#trial);
    this.inner.markStream?.();
  }

  uncountIfAnswered(): void {
    if (this.#attempt.status !== 0) this.#uncount();
  }

  #uncount(): void {
    if (!this.#counted) return;
    this.#counted = false;
    this.#post.counted--;
    this.#post.opening.delete(this);
  }
}

/** A circuit breaker and a cap on open requests for each member. It refuses attempts, and never moves a key. */
export class GuardedTransport implements Transport {
  /** 0 is no cap. */
  memberInflight = 0;
  readonly #inner: Transport;
  readonly #host: PolicyHost;
  readonly #posts = new Map<string, Post>();

  constructor(inner: Transport, host: PolicyHost) {
    this.#inner = inner;
    this.#host = host;
  }

  send(attempt: Attempt): Flight {
    const config = (attempt.request.policy as ForwardConfig).breaker;
    const cap = this.memberInflight;
    if (config === undefined && cap === 0) return this.#inner.send(attempt);

    const post = this.#postOf(attempt.member);
    if (cap > 0 && !post.hasRoom(cap)) {
      this.#host.events.emit('shed', { reason: 'memberInflight', member: attempt.member.name });
      return refuse(attempt, post.fullError());
    }
    const trial = config && post.breaker.admit(attempt, config);
    if (config !== undefined && trial === undefined) return refuse(attempt, post.openError());

    const flight = new GuardedFlight(post, attempt, trial);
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
    for (const name of this.#posts.keys()) if (!names.has(name)) this.#posts.delete(name);
  }

  #postOf(member: Member): Post {
    let post = this.#posts.get(member.name);
    // At a new address it is a new process, which is not to blame for the old one.
    if (post?.member.address !== member.address) {
      post = new Post(member, this.#host);
      this.#posts.set(member.name, post);
    }
    return post;
  }
}

function refuse(attempt: Attempt, cause: RinghopError): Flight {
  attempt.onFault({ kind: 'overloaded', cause });
  return NO_FLIGHT;
}
