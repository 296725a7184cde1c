import type { UpstreamDeps } from './deps.ts';
import { Http2Session, type Http2SessionListener } from './http2-session.ts';

/** What the pool knows of an exchange. */
export interface Http2PooledExchange {
  start(session: Http2Session): void;
  failBroken(cause: unknown): void;
}

/** The HTTP/2 connections to one address. Another is opened when all are at the member's limit of streams. */
export class Http2Pool implements Http2SessionListener {
  readonly #deps: UpstreamDeps;
  readonly #sessions = new Set<Http2Session>();
  /** Requests for which no connection has room yet. Each leaves at its deadline at the latest. */
  readonly #waiting = new Set<Http2PooledExchange>();
  #closing = false;

  constructor(deps: UpstreamDeps) {
    this.#deps = deps;
  }

  send(exchange: Http2PooledExchange): void {
    const session = this.#waiting.size === 0 ? this.#withRoom() : undefined;
    if (session !== undefined) exchange.start(session);
    else {
      this.#waiting.add(exchange);
      this.onChange();
    }
  }

  withdraw(exchange: Http2PooledExchange): void {
    if (this.#waiting.delete(exchange) && this.#closing) this.close();
  }

  /** Each connection closes once nothing needs it. */
  close(): void {
    this.#closing = true;
    if (this.#waiting.size > 0) return;
    for (const session of this.#sessions) if (!session.retired) session.retire();
  }

  failWaiting(cause: Error): void {
    for (const exchange of [...this.#waiting]) exchange.failBroken(cause);
  }

  onChange(): void {
    if (this.#waiting.size === 0) return;
    for (const exchange of this.#waiting) {
      const session = this.#withRoom();
      if (session === undefined) {
        this.#grow();
        return;
      }
      this.#waiting.delete(exchange);
      exchange.start(session);
    }
    if (this.#closing) this.close();
  }

  onGone(session: Http2Session, failure: Error | undefined): void {
    this.#sessions.delete(session);
    if (failure === undefined) this.onChange();
    else this.failWaiting(failure);
    this.#deps.untrack(session);
  }

  #withRoom(): Http2Session | undefined {
    for (const session of this.#sessions) if (session.hasRoom) return session;
    return undefined;
  }

  #grow(): void {
    let open = 0;
    for (const { retired, capacity } of this.#sessions) {
      if (retired) continue;
      // One is on its way, or the member wants no streams at all, and another connection would fare no better.
      if (!capacity) return;
      open++;
    }
    if (open >= this.#deps.limits.connections) return;
    try {
      const session = new Http2Session(this.#deps, this);
      this.#sessions.add(session);
      this.#deps.track(session);
    } catch (error) {
      this.failWaiting(error as Error);
    }
  }
}
