import { createRequire } from 'node:module';
import type { Socket } from 'node:net';
import type { Client } from 'undici';
import { codeOf } from '../../errors.ts';
import { writeText } from '../write-text.ts';
import { type Dialed, ignore } from './dialer.ts';
import type { Hop } from './hop.ts';
import type { IdleLimit } from './idle-limit.ts';
import { correctParser, parserOf } from './undici-quirks.ts';
import { type IdleWatcher, takeShortcuts } from './undici-shortcuts.ts';

/** The package's entry point loads all of fetch, and sets the process's global dispatcher. */
const UndiciClient: typeof Client = createRequire(import.meta.url)('undici/lib/dispatcher/client.js');

/** What a connection knows of an exchange. */
export interface Carried {
  /** How many requests may be on its connection at once. */
  readonly depth: number;
  readonly idempotent: boolean;
  /** It may hold up whatever is put behind it. */
  readonly stalls: boolean;
  start(connection: Http1Connection): void;
  /** All that were ahead of it are done. */
  onFirstInLine(): void;
  broke(cause: unknown): void;
}

export interface ConnectionOwner {
  /** An exchange has left the connection. */
  onRoom(connection: Http1Connection): void;
  onGone(connection: Http1Connection): void;
}

/** Milliseconds by which an idle connection is closed ahead of the server's Keep-Alive hint. */
const KEEP_ALIVE_MARGIN = 750;
/** The pool keeps to each request's own depth, so undici needs no limit. */
const ANY_DEPTH = 1024;

/** One undici client: a socket, opened again if it closes under requests that have yet to be answered. */
export class Http1Connection implements IdleWatcher {
  readonly client: Client;
  socket: Socket | undefined = undefined;
  /** Whether the pool has it among the pipelines with room. */
  listed = false;
  /** Requests written to its socket. */
  uses = 0;
  /** The `performance.now()` at which it last became idle. */
  idleSince = 0;
  /** For how long it had been idle when it was last taken. */
  idleBeforeUse = 0;
  readonly #owner: ConnectionOwner;
  readonly #idleLimit: IdleLimit;
  /** In the order of their responses. */
  readonly #carried: Carried[] = [];
  #pipelined = false;
  /** Pipelined requests that leave together, at the end of this turn of the event loop. */
  #batch = '';
  #idleTimer: NodeJS.Timeout | undefined = undefined;
  #idleTimeout = 0;
  #dialing = false;
  #gone = false;

  constructor(hop: Hop, owner: ConnectionOwner) {
    const { idleTimeout, headerBytes } = hop.limits;
    this.#owner = owner;
    this.#idleLimit = hop.idleLimit;
    // With an https origin undici would take the server name from Host, and reconnect whenever that changes.
    this.client = new UndiciClient('http://member', {
      connect: (_options, done) => this.#connect(hop, done),
      headersTimeout: 0,
      bodyTimeout: 0,
      keepAliveTimeout: idleTimeout,
      keepAliveMaxTimeout: idleTimeout,
      keepAliveTimeoutThreshold: KEEP_ALIVE_MARGIN,
      maxHeaderSize: headerBytes,
    });
    this.client.on('disconnect', (_origin, _targets, error) => this.#onDisconnect(error));
    // What a handler throws while it is told of an error.
    (this.client as NodeJS.EventEmitter).on('error', ignore);
  }

  get idle(): boolean {
    return this.#carried.length === 0;
  }

  get shared(): boolean {
    return this.#carried.length > 1;
  }

  /** Whether it is a pipeline under way that can take one more. */
  hasRoom(depth: number): boolean {
    const first = this.#carried[0];
    if (first === undefined || first.stalls) return false;
    return this.#carried.length < Math.min(depth, first.depth);
  }

  isFirst(exchange: Carried): boolean {
    return this.#carried[0] === exchange;
  }

  carry(exchange: Carried): void {
    const pipelined = exchange.depth > 1;
    this.#carried.push(exchange);
    if (pipelined !== this.#pipelined) {
      this.#pipelined = pipelined;
      this.client.pipelining = pipelined ? ANY_DEPTH : 1;
    }
    exchange.start(this);
  }

  release(exchange: Carried, reusable: boolean): void {
    const carried = this.#carried;
    if (carried[0] === exchange) {
      carried.shift();
      carried[0]?.onFirstInLine();
    } else carried.splice(carried.indexOf(exchange), 1);
    // Without a socket there is nothing to keep, and no idle timeout that would end it.
    if (!reusable || (this.idle && this.socket?.destroyed !== false)) this.destroy();
    else if (!this.#gone) this.#owner.onRoom(this);
  }

  writeInBatch(head: string): void {
    if (this.#batch === '') setImmediate(() => this.#writeBatch());
    this.#batch += head;
  }

  onIdle(ms: number): void {
    if (this.#gone) return;
    if (ms === this.#idleTimeout) this.#idleTimer?.refresh();
    else {
      clearTimeout(this.#idleTimer);
      this.#idleTimeout = ms;
      // undici does not announce idleness again after a request that was withdrawn unsent, so this keeps looking.
      this.#idleTimer = setTimeout(() => (this.idle ? this.#expire() : this.#idleTimer?.refresh()), ms).unref();
    }
  }

  destroy(): void {
    if (this.#gone) return;
    this.#gone = true;
    clearTimeout(this.#idleTimer);
    // undici may be in the middle of a response, and must finish its own bookkeeping first.
    queueMicrotask(() => {
      this.client.destroy(ignore);
      if (this.#dialing) this.socket?.destroy();
    });
    this.#owner.onGone(this);
  }

  #onDisconnect(error: Error): void {
    if (!this.idle || this.#gone) return;
    // With this code undici has closed it, as it does after `Connection: close`.
    if (codeOf(error) !== 'UND_ERR_INFO') this.#idleLimit.noteClosed(performance.now() - this.idleSince);
    this.destroy();
  }

  #expire(): void {
    this.#idleLimit.noteOutlived(Math.min(performance.now() - this.idleSince, this.#idleTimeout));
    this.destroy();
  }

  #writeBatch(): void {
    if (this.#batch !== '' && this.socket?.writable) writeText(this.socket, this.#batch);
    this.#batch = '';
  }

  #connect({ dialer }: Hop, done: Dialed): void {
    this.#dialing = true;
    this.uses = 0;
    // undici starts again those that were meant for the last socket.
    this.#batch = '';
    this.socket = dialer.dial('http/1.1', (...result) => {
      this.#dialing = false;
      done(...result);
      const parser = result[1] && parserOf(result[1]);
      if (!parser) return;
      correctParser(parser);
      takeShortcuts(parser, this);
    });
  }
}
