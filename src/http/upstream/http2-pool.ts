import type { UpstreamDeps } from './deps.ts';
import { Http2Session, type SessionOwner } from './http2-session.ts';

export interface Streamed {
  start(session: Http2Session): void;
  broke(cause: unknown): void;
}

/** The HTTP/2 connections to one address. Another is opened when all are at their peer's limit of streams. */
export class Http2Pool implements SessionOwner {
  readonly #hop: UpstreamDeps;
  readonly #sessions = new Set<Http2Session>();
  /** Requests for which no connection has room yet. Each leaves at its deadline at the latest. */
  readonly #waiting = new Set<Streamed>();
  #closing = false;

  constructor(hop: UpstreamDeps) {
    this.#hop = hop;
  }

  send(exchange: Streamed): void {
    const session = this.#waiting.size === 0 ? this.#withRoom() : undefined;
    if (session !== undefined) exchange.start(session);
    else {
      this.#waiting.add(exchange);
      this.onChange();
    }
  }

  withdraw(exchange: Streamed): void {
    if (this.#waiting.delete(exchange) && this.#closing) this.close();
  }

  /** Each connection closes once nothing needs it. */
  close(): void {
    this.#closing = true;
    if (this.#waiting.size > 0) return;
    for (const session of this.#sessions) if (!session.retired) session.retire();
  }

  failWaiting(cause: Error): void {
    for (const exchange of [...this.#waiting]) exchange.broke(cause);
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
    this.#hop.letGo(session);
  }

  #withRoom(): Http2Session | undefined {
    for (const session of this.#sessions) if (session.hasRoom) return session;
    return undefined;
  }

  #grow(): void {
    let open = 0;
    for (const { retired, capacity } of this.#sessions) {
      if (retired) continue;
      // One is on its way, or the peer wants no streams at all, and another connection would fare no better.
      if (!capacity) return;
      open++;
    }
    if (open >= this.#hop.limits.connections) return;
    try {
      const session = new Http2Session(this.#hop, this);
      this.#sessions.add(session);
      this.#hop.hold(session);
    } catch (error) {
      this.failWaiting(error as Error);
    }
  }
}
