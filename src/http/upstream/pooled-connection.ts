import { turnTime } from '../io/flush.ts';
import type { UpstreamDeps } from './deps.ts';

/**
 * What a connection is good for. `socket` and `link` carry ordinary requests through our own codec. `upload` is slower,
 * and reads an early answer to a long body over TLS. A `tunnel` is used once. `undici` is one undici client.
 */
export type ConnectionKind = 'socket' | 'link' | 'upload' | 'tunnel' | 'undici';

/** What a pool knows of an exchange. */
export interface Carried {
  /** Never `link`: the pool puts that in place of `socket` where it can. */
  readonly kind: ConnectionKind;
  /** Its request is short enough to share a socket. */
  readonly small: boolean;
  /** How many requests may be on its connection at once. */
  readonly depth: number;
  readonly idempotent: boolean;
  readonly memberName: string;
  broke(cause: unknown): void;
}

export interface ConnectionOwner {
  /** An exchange has left the connection. */
  onRoom(connection: PooledConnection): void;
  /** The exchanges are to be sent on another. */
  onGone(connection: PooledConnection, orphans: readonly Carried[]): void;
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
  protected readonly hop: UpstreamDeps;
  protected readonly owner: ConnectionOwner;
  protected gone = false;
  #idleTimeout: number;
  /** It is left running while the connection is in use, which costs less than setting it for each request. */
  #timer: NodeJS.Timeout | undefined = undefined;

  constructor(kind: ConnectionKind, hop: UpstreamDeps, owner: ConnectionOwner) {
    this.kind = kind;
    this.hop = hop;
    this.owner = owner;
    this.#idleTimeout = hop.limits.idleTimeout;
  }

  abstract readonly idle: boolean;
  /** Whether it is a pipeline under way that can take one more. */
  abstract hasRoom(depth: number): boolean;
  /** The exchange is of a kind that fits. */
  abstract carry(exchange: Carried): void;
  /** Fails what it carries. */
  abstract destroy(): void;

  /** An exchange has left, and the connection can take another. */
  protected offer(): void {
    if (this.gone) return;
    if (this.idle) {
      this.idleSince = turnTime();
      this.#timer ??= this.#checkAfter(this.#idleTimeout);
    }
    this.owner.onRoom(this);
  }

  protected leavePool(orphans: readonly Carried[] = []): void {
    this.gone = true;
    clearTimeout(this.#timer);
    this.owner.onGone(this, orphans);
  }

  /** Follows a Keep-Alive field. False if it leaves no time for another request. */
  protected followHint(hint: string): boolean {
    const seconds = Number(/timeout=(\d+)/i.exec(hint)?.[1] ?? Number.POSITIVE_INFINITY);
    this.#idleTimeout = Math.min(seconds * 1000 - KEEP_ALIVE_MARGIN, this.hop.limits.idleTimeout);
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
      this.hop.habits.idleLimit.noteOutlived(this.#idleTimeout);
      this.destroy();
    }
  }
}
