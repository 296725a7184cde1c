import type { Socket } from 'node:net';
import { BACKLOG, createPort, emptyBacklog, listen } from '../../http/listen.ts';
import { waitUntil } from '../waiting.ts';

/** Passes a connection on, and calls `done` once: when the worker has its own copy, or has died. */
export type Taker = (socket: Socket, done: () => void) => void;

/**
 * The primary's port, whose connections go to the workers in turn, skipping those that are busy.
 * node:cluster's own dealer closes the port only after the last worker has, and drops what it has accepted by then.
 */
export class Dealer {
  readonly #server = createPort({ pauseOnConnect: true });
  readonly #takers = new Set<Taker>();
  readonly #free = new Set<Taker>();
  readonly #waiting = new Set<Socket>();
  #closed: Promise<void> | undefined;

  constructor() {
    this.#server.on('connection', (socket) => {
      socket.on('error', () => {});
      if (this.#waiting.size >= BACKLOG) socket.destroy();
      else this.#waiting.add(socket);
      this.#deal();
    });
  }

  /** Resolves with the address as bound. */
  async listen(address: string, onError: (error: Error) => void): Promise<string> {
    const bound = await listen(this.#server, address);
    this.#server.on('error', onError);
    return bound;
  }

  add(taker: Taker): void {
    this.#takers.add(taker);
    this.#free.add(taker);
    this.#deal();
  }

  remove(taker: Taker): void {
    this.#takers.delete(taker);
    this.#free.delete(taker);
  }

  /** Stops listening, and resolves once every connection has been dealt, or dropped after `timeout` ms. */
  close(timeout: number): Promise<void> {
    this.#closed ??= this.#close(timeout);
    return this.#closed;
  }

  async #close(timeout: number): Promise<void> {
    const deadline = performance.now() + timeout;
    await emptyBacklog(this.#server, timeout / 2);
    this.#server.close();
    await waitUntil(() => this.#waiting.size === 0 || this.#takers.size === 0, deadline - performance.now());
    for (const socket of this.#waiting) socket.destroy();
    this.#waiting.clear();
  }

  #deal(): void {
    const [socket] = this.#waiting;
    const [taker] = this.#free;
    if (socket === undefined || taker === undefined) return;
    this.#waiting.delete(socket);
    this.#free.delete(taker);
    taker(socket, () => {
      // Only this process's copy closes.
      socket.destroy();
      if (this.#takers.has(taker)) this.add(taker);
    });
  }
}
