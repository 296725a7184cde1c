/** Until a member has shown its limit, a request that cannot be sent twice assumes the shortest in common use. */
const ASSUMED = 2000;
/** Servers look for idle connections only now and then, so a close may be seen well after the limit. */
const SAFE_PART = 0.5;
/** The part of our own idle timeout that counts as safe once a connection has outlived it. */
const OUTLIVED_PART = 0.9;

/** For how long a member keeps an idle connection open, learned from its connections. Times are in milliseconds. */
export class IdleLimit {
  #estimate = ASSUMED;
  #closeSeen = false;

  /** Whether a connection that has been idle for so long is short enough of the limit to carry a request. */
  allows(idleTime: number, idempotent: boolean): boolean {
    return idleTime < this.#estimate * SAFE_PART || (idempotent && !this.#closeSeen);
  }

  /** The member closed one. If that was only a restart, the connections that stay open soon show it. */
  noteClosed(idleTime: number): void {
    this.#estimate = idleTime;
    this.#closeSeen = true;
  }

  noteOpen(idleTime: number): void {
    this.#estimate = Math.max(this.#estimate, idleTime);
  }

  /** We closed one ourselves, so the member's limit is beyond ours. */
  noteOutlived(idleTime: number): void {
    this.noteOpen((idleTime * OUTLIVED_PART) / SAFE_PART);
    this.#closeSeen = false;
  }
}
