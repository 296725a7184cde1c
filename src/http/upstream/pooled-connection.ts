import type { Attempt } from '../../forward/transport.ts';
import { turnTime } from '../io/flush.ts';
import type { Http1Deps } from './link-pool.ts';

/**
 * What a connection is good for. `socket` and `link` carry ordinary requests through our own codec. `upload` is slower,
 * and reads an early answer to a long body over TLS. A `tunnel` is used once. `undici` is one undici client.
 */
export type ConnectionKind = 'socket' | 'link' | 'upload' | 'tunnel' | 'undici';

/** What a pool knows of an exchange. */
export interface PooledExchange {
  readonly attempt: Attempt;
  /** Never `link`: the pool puts that in place of `socket` where it can. */
  readonly kind: ConnectionKind;
  /** Its request is short enough to share a socket. */
  readonly small: boolean;
  /** How many requests may be on its connection at once. */
  readonly depth: number;
  readonly idempotent: boolean;
  failBroken(cause: unknown): void;
}

/** The pool, which keeps track of which connections have room. */
export interface PooledConnectionListener {
  /** An exchange has left the connection. */
  onRoom(connection: PooledConnection): void;
  /** The connection has closed. The orphans are to be sent on another. */
  onGone(connection: PooledConnection, orphans: readonly PooledExchange[]): void;
}

/** Milliseconds by which an idle connection is closed ahead of the server's Keep-Alive hint. */
export const KEEP_ALIVE_MARGIN = 750;

/** An HTTP/1.1 connection as its pool sees it, and its idle timeout. */
export abstract class PooledConnection {
  readonly kind: ConnectionKind;
  /** Whether the pool has it among the pipelines with room. */
  listed = false;
  /** The `performance.now()` at which it last became idle. */
  idleSince = 0;
  /** For how long it had been idle when it was last taken. */
  idleBeforeUse = 0;
  protected readonly deps: Http1Deps;
  protected readonly pool: PooledConnectionListener;
  protected gone = false;
  #idleTimeout: number;
  /** It is left running while the connection is in use, which costs less than setting it for each request. */
  #timer: NodeJS.Timeout | undefined = undefined;

  constructor(kind: ConnectionKind, deps: Http1Deps, pool: PooledConnectionListener) {
    this.kind = kind;
    this.deps = deps;
    this.pool = pool;
    this.#idleTimeout = deps.limits.idleTimeout;
  }

  abstract readonly idle: boolean;
  /** Whether it is a pipeline under way that can take one more. */
  abstract hasRoom(depth: number): boolean;
  /** The pool passes only exchanges of a kind that fits. */
  abstract send(exchange: PooledExchange): void;
  /** Fails the exchanges that are on it. */
  abstract destroy(): void;

  /** An exchange has left, and the connection can take another. */
  protected returnToPool(): void {
    if (this.gone) return;
    if (this.idle) {
      this.idleSince = turnTime();
      this.#timer ??= this.#checkAfter(this.#idleTimeout);
    }
    this.pool.onRoom(this);
  }

  protected leavePool(orphans: readonly PooledExchange[] = []): void {
    this.gone = true;
    clearTimeout(this.#timer);
    this.pool.onGone(this, orphans);
  }

  /** Follows a Keep-Alive field. False if it leaves no time for another request. */
  protected applyKeepAliveHint(hint: string): boolean {
    const seconds = Number(/timeout=(\d+)/i.exec(hint)?.[1] ?? Number.POSITIVE_INFINITY);
    this.#idleTimeout = Math.min(seconds * 1000 - KEEP_ALIVE_MARGIN, this.deps.limits.idleTimeout);
    clearTimeout(this.#timer);
    this.#timer = undefined;
    return this.#idleTimeout > 0;
  }

  #checkAfter(ms: number): NodeJS.Timeout {
    return setTimeout(() => this.#check(), ms).unref();
  }

  #check(): void {
    this.#timer = undefined;
    if (!this.idle) return;
    const left = this.idleSince + this.#idleTimeout - performance.now();
    // Node keeps a list for each length of timer, so lengths are whole numbers.
    if (left >= 1) this.#timer = this.#checkAfter(Math.floor(left));
    else {
      this.deps.learned.idleLimit.noteOutlived(this.#idleTimeout);
      this.destroy();
    }
  }
}
