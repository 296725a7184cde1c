import type { Clock, Timer } from '../../common/clock.ts';
import { RangeSet } from '../../ring/ranges.ts';
import { type HandoffAsk, type HandoffReply, type LingeringNotice, LONGEST_POLL, MAX_RANGES } from './messages.ts';
import type { PeerDirectory } from './peer-directory.ts';

interface HandoffResponderDeps {
  readonly instance: string;
  readonly clock: Clock;
  readonly directory: PeerDirectory;
  /** The part of `ranges` that the asker may not take. */
  blocked(ask: HandoffAsk, ranges: RangeSet): RangeSet;
  isIdle(): boolean;
  isEstablished(): boolean;
  epoch(): number;
  /** What lingers here, if the asker does not know it yet. */
  news(ask: HandoffAsk): LingeringNotice | undefined;
  /** The ask is trusted and no replay, so it may be acted on. */
  onAccepted(ask: HandoffAsk, ranges: RangeSet): void;
}

interface ParkedAsk {
  readonly ask: HandoffAsk;
  readonly ranges: RangeSet;
  readonly respond: (reply: HandoffReply) => void;
  readonly timer: Timer;
}

/** Bounds the memory of parked asks. Counted in ranges, with `ASK_COST` more an ask. Untrusted ones get half. */
const MAX_PARKED_COST = 1_000_000;
const ASK_COST = 256;
const MAX_TOKENS = 4096;
const TOKEN_LIFE = 5000;
/** For a probe, and for an ask that has to be sent again. */
const NOTHING_MORE = { referrals: [], lingering: undefined, established: undefined };

/**
 * The old owner's side of a move: answers peers' asks. An ask for ranges that are all blocked is parked (a long poll)
 * until some come free or what lingers here has changed, or for `LONGEST_POLL`.
 */
export class HandoffResponder {
  readonly #deps: HandoffResponderDeps;
  readonly #parked = new Set<ParkedAsk>();
  /** Unspent tokens and when each expires, oldest first. */
  readonly #tokens = new Map<string, number>();
  #parkedCost = 0;
  #serial = 0;

  constructor(deps: HandoffResponderDeps) {
    this.#deps = deps;
  }

  /** Returns a function to call if the peer hangs up. */
  receive(ask: HandoffAsk, trusted: boolean, respond: (reply: HandoffReply) => void): () => void {
    const deps = this.#deps;
    const ranges = RangeSet.of(ask.ranges);
    // A list may spell this node's address another way, so it may ask itself. An ask about nothing is a probe.
    const isOwn = ask.instance === deps.instance;
    if (isOwn || (ranges.isEmpty && !ask.lingering && !ask.keeps)) {
      respond({ ...this.#reply(ask, RangeSet.EMPTY), ...NOTHING_MORE });
      return () => {};
    }
    if (trusted && (!ranges.isEmpty || ask.keeps)) {
      // A signed ask may be a replay, so one that would cut requests or add a peer must first come back with a token.
      const isHarmless = ask.mode !== 'force' && deps.directory.knows(ask.address);
      if (!(isHarmless || this.#spendToken(ask.token)) || !deps.directory.noteAsk(ask.address, ask.revision)) {
        respond({ ...this.#reply(ask, ranges), ...NOTHING_MORE, token: this.#issueToken() });
        return () => {};
      }
      deps.onAccepted(ask, ranges);
    }

    const blocked = deps.blocked(ask, ranges);
    const hasRoom = this.#parkedCost + costOf(ranges) <= (trusted ? MAX_PARKED_COST : MAX_PARKED_COST / 2);
    if (ask.mode === 'first' || !blocked.equals(ranges) || deps.news(ask) || !hasRoom) {
      respond(this.#reply(ask, blocked));
      return () => {};
    }
    const timer = deps.clock.after(LONGEST_POLL, () => this.#answer(parked, ranges));
    const parked: ParkedAsk = { ask, ranges, respond, timer };
    this.#parked.add(parked);
    this.#parkedCost += costOf(ranges);
    return () => void this.#unpark(parked);
  }

  /** Answers the parked asks for which something has come free, or there is news. */
  answerFreed(): void {
    for (const parked of [...this.#parked]) {
      const blocked = this.#deps.blocked(parked.ask, parked.ranges);
      if (!blocked.equals(parked.ranges) || this.#deps.news(parked.ask)) this.#answer(parked, blocked);
    }
  }

  close(): void {
    for (const parked of [...this.#parked]) this.#answer(parked, parked.ranges);
  }

  #answer(parked: ParkedAsk, blocked: RangeSet): void {
    if (this.#unpark(parked)) parked.respond(this.#reply(parked.ask, blocked));
  }

  #unpark(parked: ParkedAsk): boolean {
    if (!this.#parked.delete(parked)) return false;
    parked.timer.cancel();
    this.#parkedCost -= costOf(parked.ranges);
    return true;
  }

  #reply(ask: HandoffAsk, blocked: RangeSet): HandoffReply {
    const deps = this.#deps;
    return {
      nonce: ask.nonce,
      instance: deps.instance,
      // Calling too much blocked is safe.
      blocked: blocked.covering(MAX_RANGES),
      idle: deps.isIdle(),
      referrals: ask.mode === 'first' ? deps.directory.referrals(ask.known) : [],
      token: '',
      epoch: deps.epoch(),
      lingering: deps.news(ask),
      established: ask.mode === 'first' && deps.isEstablished() ? true : undefined,
    };
  }

  /** A token need not be secret, only new: a signed ask that quotes it cannot have been recorded earlier. */
  #issueToken(): string {
    const token = `${this.#deps.instance}.${++this.#serial}`;
    this.#tokens.set(token, this.#deps.clock.now() + TOKEN_LIFE);
    if (this.#tokens.size > MAX_TOKENS) this.#tokens.delete(this.#tokens.keys().next().value as string);
    return token;
  }

  #spendToken(token: string): boolean {
    const expiresAt = this.#tokens.get(token);
    this.#tokens.delete(token);
    return expiresAt !== undefined && this.#deps.clock.now() < expiresAt;
  }
}

function costOf(ranges: RangeSet): number {
  return ranges.pairs.length + ASK_COST;
}
