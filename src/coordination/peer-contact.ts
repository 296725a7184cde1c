import type { Clock } from '../common/clock.ts';
import type { RegisteredGateway } from './assignment.ts';

interface ContactState {
  /** When a message to it last got through. */
  answeredAt: number;
  failure: string | undefined;
  /** Messages in a row that have failed. */
  failures: number;
}

/** One lost message says nothing of a peer. */
const FAILURES_TO_REPORT = 2;

/** Which other gateways this one can reach. It finds that out before an outage of the store would. */
export class PeerContact {
  readonly #clock: Clock;
  readonly #ttl: number;
  /** By id. */
  #states = new Map<string, ContactState>();
  #peers: readonly RegisteredGateway[] = [];
  #turn = 0;

  constructor(clock: Clock, ttl: number) {
    this.#clock = clock;
    this.#ttl = ttl;
  }

  setPeers(peers: readonly RegisteredGateway[]): void {
    const untried = { answeredAt: Number.NEGATIVE_INFINITY, failure: undefined, failures: 0 };
    this.#peers = peers;
    this.#states = new Map(peers.map(({ id }) => [id, this.#states.get(id) ?? { ...untried }]));
  }

  note(id: string, failure: string | undefined): void {
    const state = this.#states.get(id);
    if (state === undefined) return;
    state.failure = failure;
    state.failures = failure === undefined ? 0 : state.failures + 1;
    if (failure === undefined) state.answeredAt = this.#clock.now();
  }

  /** Whom to send a message now: the next in turn, those that are failing, and those that `isDoubtful` names. */
  due(isDoubtful: (peer: RegisteredGateway) => boolean): RegisteredGateway[] {
    const next = this.#turn++ % this.#peers.length;
    return this.#peers.filter((peer, at) => at === next || this.isFailing(peer.id) || isDoubtful(peer));
  }

  /** It has answered lately, and has not failed since. */
  isInTouch(id: string): boolean {
    const state = this.#states.get(id);
    return state?.failures === 0 && this.#clock.now() - state.answeredAt < this.#ttl / 2;
  }

  /** The last message to it failed. */
  isFailing(id: string): boolean {
    return this.#states.get(id)?.failure !== undefined;
  }

  /** Why it cannot be reached. */
  failureOf(id: string): string | undefined {
    const state = this.#states.get(id);
    return state && state.failures >= FAILURES_TO_REPORT ? state.failure : undefined;
  }
}
