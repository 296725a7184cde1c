import { turnTime } from '../io/flush.ts';
import type { UpstreamDeps } from './deps.ts';
import { UpstreamHttp1Connection } from './http1-connection.ts';
import type { Carried, ConnectionKind, ConnectionOwner, PooledConnection } from './pooled-connection.ts';
import { UndiciConnection } from './undici-connection.ts';

/** With fewer requests under way than this, a link would have nothing to gather. */
const BUSY_FOR_LINK = 4;

/** The HTTP/1.1 connections to one address. Taking and returning one costs the same however many there are. */
export class Http1Pool implements ConnectionOwner {
  readonly #hop: UpstreamDeps;
  /** Last in, first out, so that spare connections stay unused and expire. */
  readonly #idle: Record<ConnectionKind, PooledConnection[]> = {
    socket: [],
    link: [],
    upload: [],
    tunnel: [],
    undici: [],
  };
  /** Pipelines that had room when last seen. Filling one before the next makes for few, large writes. */
  readonly #pipelines: PooledConnection[] = [];
  /** Requests beyond the connection limit. Each leaves at its deadline at the latest. */
  readonly #waiting = new Set<Carried>();
  #size = 0;
  #serving = false;
  #closing = false;

  constructor(hop: UpstreamDeps) {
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
    for (const idle of Object.values(this.#idle)) for (const connection of idle.splice(0)) connection.destroy();
  }

  failWaiting(cause: Error): void {
    for (const exchange of this.#waiting) exchange.broke(cause);
  }

  onRoom(connection: PooledConnection): void {
    if (connection.idle) this.#idle[connection.kind].push(connection);
    else this.#list(connection);
    if (this.#waiting.size > 0) this.#serve();
    if (this.#closing) this.close();
  }

  onGone(connection: PooledConnection, orphans: readonly Carried[]): void {
    remove(this.#idle[connection.kind], connection);
    if (connection.listed) remove(this.#pipelines, connection);
    this.#size--;
    for (const exchange of orphans) this.#waiting.add(exchange);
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

  #take(exchange: Carried): PooledConnection | undefined {
    const { depth } = exchange;
    if (depth <= 1) return this.#takeUnused(exchange);
    const pipelines = this.#pipelines;
    for (let last = pipelines.at(-1); last !== undefined; last = pipelines.at(-1)) {
      if (last.hasRoom(depth) && (last.kind !== 'link' || this.#hop.links.preferred)) return last;
      last.listed = false;
      pipelines.pop();
    }
    const connection = this.#takeUnused(exchange);
    if (connection !== undefined) this.#list(connection);
    return connection;
  }

  #list(connection: PooledConnection): void {
    if (connection.listed) return;
    connection.listed = true;
    this.#pipelines.push(connection);
  }

  /** One that the member may be about to close is left alone: how it ends tells the member's limit. */
  #takeUnused(exchange: Carried): PooledConnection | undefined {
    const { habits, limits, links } = this.#hop;
    const { idleLimit } = habits;
    const mayLink = links.preferred && exchange.kind === 'socket' && exchange.small;
    const kind = mayLink ? this.#linkOrSocket(exchange) : exchange.kind;
    const idle = this.#idle[kind];
    const newest = idle.at(-1);
    if (newest !== undefined) {
      const now = turnTime();
      idleLimit.noteOpen(now - (idle[0] as PooledConnection).idleSince);
      newest.idleBeforeUse = now - newest.idleSince;
      if (idleLimit.allows(newest.idleBeforeUse, exchange.idempotent)) return idle.pop();
    }
    const full = this.#size >= limits.connections;
    const spare = full ? (idle[0] ?? Object.values(this.#idle).find((each) => each.length > 0)?.[0]) : undefined;
    if (full && spare === undefined) return undefined;
    // In this order, since a destination ends with its last connection.
    const fresh = this.#open(kind === 'link' && !links.hasRoom ? 'socket' : kind);
    spare?.destroy();
    return fresh;
  }

  /** No request waits for a link: until one is ready, requests take sockets. */
  #linkOrSocket({ memberName }: Carried): ConnectionKind {
    const { links } = this.#hop;
    if (this.#idle.link.length > 0 || links.hasRoom) return 'link';
    if (this.#size - this.#idle.socket.length >= BUSY_FOR_LINK) links.grow(memberName);
    return 'socket';
  }

  #open(kind: ConnectionKind): PooledConnection {
    const hop = this.#hop;
    const connection =
      kind === 'undici' ? new UndiciConnection(hop, this) : new UpstreamHttp1Connection(kind, hop, this);
    this.#size++;
    hop.hold(connection);
    return connection;
  }
}

function remove<T>(list: T[], item: T): void {
  const index = list.indexOf(item);
  if (index !== -1) list.splice(index, 1);
}
