import type { Hop } from './hop.ts';
import { type Carried, type ConnectionOwner, Http1Connection } from './http1-connection.ts';

/** The HTTP/1.1 connections to one address. Taking and returning one costs the same however many there are. */
export class Http1Pool implements ConnectionOwner {
  readonly #hop: Hop;
  /** Last in, first out, so that spare connections stay unused and expire. */
  readonly #idle: Http1Connection[] = [];
  /** Pipelines that had room when last seen. Filling one before the next makes for few, large writes. */
  readonly #pipelines: Http1Connection[] = [];
  /** Requests beyond the connection limit. Each leaves at its deadline at the latest. */
  readonly #waiting = new Set<Carried>();
  #size = 0;
  #serving = false;
  #closing = false;

  constructor(hop: Hop) {
    this.#hop = hop;
  }

  send(exchange: Carried): void {
    const connection = this.#waiting.size === 0 ? this.#take(exchange) : undefined;
    if (connection === undefined) this.#waiting.add(exchange);
    else connection.carry(exchange);
  }

  withdraw(exchange: Carried): void {
    this.#waiting.delete(exchange);
  }

  /** Each connection closes once nothing needs it. */
  close(): void {
    this.#closing = true;
    for (const connection of this.#idle.splice(0)) connection.destroy();
  }

  failWaiting(cause: Error): void {
    for (const exchange of this.#waiting) exchange.broke(cause);
  }

  onRoom(connection: Http1Connection): void {
    if (connection.idle) {
      connection.idleSince = performance.now();
      this.#idle.push(connection);
    } else this.#list(connection);
    if (this.#waiting.size > 0) this.#serve();
    if (this.#closing) this.close();
  }

  onGone(connection: Http1Connection): void {
    remove(this.#idle, connection);
    remove(this.#pipelines, connection);
    this.#size--;
    this.#serve();
    this.#hop.letGo(connection);
  }

  #serve(): void {
    // An unsendable request gives its connection back at once, which must not recurse.
    if (this.#serving) return;
    this.#serving = true;
    for (const exchange of this.#waiting) {
      const connection = this.#take(exchange);
      if (connection === undefined) break;
      this.#waiting.delete(exchange);
      connection.carry(exchange);
    }
    this.#serving = false;
  }

  #take({ depth, idempotent }: Carried): Http1Connection | undefined {
    if (depth <= 1) return this.#takeUnused(idempotent);
    const pipelines = this.#pipelines;
    for (let last = pipelines.at(-1); last !== undefined; last = pipelines.at(-1)) {
      if (last.hasRoom(depth)) return last;
      last.listed = false;
      pipelines.pop();
    }
    const connection = this.#takeUnused(idempotent);
    if (connection !== undefined) this.#list(connection);
    return connection;
  }

  #list(connection: Http1Connection): void {
    if (connection.listed) return;
    connection.listed = true;
    this.#pipelines.push(connection);
  }

  /** One that the member may be about to close is left alone: how it ends tells the member's limit. */
  #takeUnused(idempotent: boolean): Http1Connection | undefined {
    const { idleLimit, limits } = this.#hop;
    const full = this.#size >= limits.connections;
    const oldest = this.#idle[0];
    if (oldest === undefined) return full ? undefined : this.#open();
    const newest = this.#idle.at(-1) as Http1Connection;
    const now = performance.now();
    idleLimit.noteOpen(now - oldest.idleSince);
    newest.idleBeforeUse = now - newest.idleSince;
    if (idleLimit.allows(newest.idleBeforeUse, idempotent)) return this.#idle.pop();
    // In this order, since a destination ends with its last connection.
    const fresh = this.#open();
    if (full) oldest.destroy();
    return fresh;
  }

  #open(): Http1Connection {
    const connection = new Http1Connection(this.#hop, this);
    this.#size++;
    this.#hop.hold(connection);
    return connection;
  }
}

function remove<T>(list: T[], item: T): void {
  const index = list.indexOf(item);
  if (index !== -1) list.splice(index, 1);
}
