import type { Clock, Timer } from '../common/clock.ts';
import type { NodeNetwork } from './network.ts';
import type { RegisteredPeer } from './registered-peer.ts';
import { answerTimeout, renewalInterval, TRUSTED_PART } from './timing.ts';

/** What a node serves on. `off`: its lease. `serving`: its peers' promises. `stopped`: neither, so it serves nothing. */
export interface OutageStatus {
  readonly mode: 'off' | 'serving' | 'stopped';
  /** The ms until `maxOutage` has passed. Null while `off`. */
  readonly timeLeft: number | null;
  /** The nodes that did not give their promise when last asked. */
  readonly missing: readonly string[];
}

/** `ttl` and `maxOutage` are this node's own. */
export interface PromiseCollectorDeps {
  readonly clock: Clock;
  readonly network: NodeNetwork;
  readonly ttl: number;
  readonly maxOutage: number;
  /** Names what this node serves by, such as a version or a checksum of the list. */
  view(): string;
  /** This node may serve until that `Clock.now()`. It never falls. */
  onValidUntil(validUntil: number): void;
  /** The status may differ. */
  changed(): void;
}

interface AskedForPromise {
  peer: RegisteredPeer;
  /** When the last ask that it granted was sent. The peer cannot have started counting any earlier. */
  promisedAt: number;
  asking: boolean;
  missing: boolean;
  /** It is stopping, and will take nobody off the list ever again. */
  resigned: boolean;
}

/** A renewal is overdue after this many intervals. */
const OVERDUE = 1.5;
/** One slow renewal is no outage to an operator, so it is called one only after this many. */
const REPORTED = 2.5;

/** Keeps a node serving once its lease cannot be renewed, for as long as every other registered node promises. */
export class PromiseCollector {
  validUntil = Number.NEGATIVE_INFINITY;
  readonly #deps: PromiseCollectorDeps;
  readonly #interval: number;
  #asked = new Map<string, AskedForPromise>();
  #mayAsk = false;
  /** When the last renewal that succeeded was sent. */
  #renewedAt: number | undefined;
  #timer: Timer | undefined;
  #closed = false;

  constructor(deps: PromiseCollectorDeps) {
    this.#deps = deps;
    this.#interval = renewalInterval(deps.ttl);
  }

  /** The last renewal is not overdue. */
  get hasStore(): boolean {
    return this.#renewedAt !== undefined && this.#deps.clock.now() < this.#renewedAt + OVERDUE * this.#interval;
  }

  get isValid(): boolean {
    return this.#deps.clock.now() < this.validUntil;
  }

  get status(): OutageStatus {
    const off = { mode: 'off', timeLeft: null, missing: [] } as const;
    if (this.#renewedAt === undefined || this.#deps.clock.now() < this.#renewedAt + REPORTED * this.#interval)
      return off;
    const timeLeft = Math.round(Math.max(this.#renewedAt + this.#deps.maxOutage - this.#deps.clock.now(), 0));
    const missing = this.#needed().flatMap(({ peer, missing }) => (missing ? peer.name : []));
    return { mode: this.isValid ? 'serving' : 'stopped', timeLeft, missing };
  }

  setPeers(peers: readonly RegisteredPeer[], mayAsk: boolean): void {
    const unasked = { promisedAt: Number.NEGATIVE_INFINITY, asking: false, missing: false, resigned: false };
    this.#asked = new Map(
      peers.map((peer) => [peer.id, Object.assign(this.#asked.get(peer.id) ?? { ...unasked }, { peer })]),
    );
    this.#mayAsk = mayAsk;
  }

  renewed(requestedAt: number, validUntil: number): void {
    if (this.#closed) return;
    this.#renewedAt = Math.max(requestedAt, this.#renewedAt ?? requestedAt);
    for (const asked of this.#asked.values()) asked.missing = false;
    this.#tickIn(this.#renewedAt + OVERDUE * this.#interval - this.#deps.clock.now());
    this.#extendTo(validUntil);
    this.#deps.changed();
  }

  resigned(id: string): void {
    const asked = this.#asked.get(id);
    if (asked) asked.resigned = true;
  }

  hasResigned(id: string): boolean {
    return this.#asked.get(id)?.resigned === true;
  }

  /** Asks every peer now, if promises are needed. */
  ask(): void {
    if (!this.#isAsking) return;
    for (const asked of this.#needed()) if (!asked.asking) void this.#askOne(asked);
    this.#extendByPromises();
  }

  close(): void {
    this.#closed = true;
    this.#timer?.cancel();
  }

  get #isAsking(): boolean {
    return this.#mayAsk && !this.#closed && !this.hasStore && this.#deps.clock.now() < this.#bound;
  }

  get #bound(): number {
    return (this.#renewedAt ?? Number.NEGATIVE_INFINITY) + this.#deps.maxOutage;
  }

  #needed(): AskedForPromise[] {
    return [...this.#asked.values()].filter(({ resigned, peer }) => !resigned && !peer.resigned);
  }

  #tickIn(ms: number): void {
    this.#timer?.cancel();
    // The extra millisecond is for timers that fire a little early.
    this.#timer = this.#deps.clock.after(ms + 1, () => {
      const left = this.validUntil - this.#deps.clock.now();
      this.#tickIn(left > 0 ? Math.min(left, this.#interval) : this.#interval);
      this.ask();
      this.#deps.changed();
    });
  }

  async #askOne(asked: AskedForPromise): Promise<void> {
    const { clock, network, ttl, view } = this.#deps;
    const sentAt = clock.now();
    asked.asking = true;
    const message = { type: 'ask', ttl, view: view(), serving: this.isValid };
    const answer = await network.call(asked.peer, 'promise', message, answerTimeout(ttl));
    asked.asking = false;
    asked.missing = !('fields' in answer && answer.fields.promised === true);
    if (asked.missing) return;
    asked.promisedAt = sentAt;
    this.#extendByPromises();
  }

  #extendByPromises(): void {
    if (!this.#isAsking) return;
    const { clock, ttl, changed } = this.#deps;
    const oldest = this.#needed().reduce((time, { promisedAt }) => Math.min(time, promisedAt), clock.now());
    const wasValid = this.isValid;
    this.#extendTo(Math.min(oldest + TRUSTED_PART * ttl, this.#bound));
    if (this.isValid !== wasValid) changed();
  }

  #extendTo(validUntil: number): void {
    if (validUntil <= Math.max(this.validUntil, this.#deps.clock.now())) return;
    this.validUntil = validUntil;
    this.#deps.onValidUntil(validUntil);
  }
}
