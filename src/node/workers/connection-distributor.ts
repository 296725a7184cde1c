import type { Socket } from 'node:net';
import { waitUntil } from '../../common/waiting.ts';
import { BACKLOG, createTcpServer, emptyBacklog, listen } from '../../http/downstream/listen.ts';

/** Passes a connection on, and calls `done` once: when the worker has its own copy, or has died. */
export type ConnectionReceiver = (socket: Socket, done: () => void) => void;

/**
 * The primary's port, whose connections go to the workers in turn, skipping those that are busy.
 * node:cluster's own closes the port only after the last worker has, and drops what it has accepted by then.
 */
export class ConnectionDistributor {
  readonly #server = createTcpServer({ pauseOnConnect: true });
  readonly #receivers = new Set<ConnectionReceiver>();
  readonly #free = new Set<ConnectionReceiver>();
  readonly #waiting = new Set<Socket>();
  #closed: Promise<void> | undefined;

  constructor() {
    this.#server.on('connection', (socket) => {
      socket.on('error', () => {});
      if (this.#waiting.size >= BACKLOG) socket.destroy();
      else this.#waiting.add(socket);
      this.#distribute();
    });
  }

  /** Resolves with the address as bound. */
  listen(address: string, onError: (error: Error) => void): Promise<string> {
    return listen(this.#server, address, onError);
  }

  add(receiver: ConnectionReceiver): void {
    this.#receivers.add(receiver);
    this.#free.add(receiver);
    this.#distribute();
  }

  remove(receiver: ConnectionReceiver): void {
    this.#receivers.delete(receiver);
    this.#free.delete(receiver);
  }

  /** Stops listening, and resolves once every connection has been passed on, or dropped after `timeout` ms. */
  close(timeout: number): Promise<void> {
    this.#closed ??= this.#close(timeout);
    return this.#closed;
  }

  async #close(timeout: number): Promise<void> {
    const deadline = performance.now() + timeout;
    await emptyBacklog(this.#server, timeout / 2);
    this.#server.close();
    await waitUntil(() => this.#waiting.size === 0 || this.#receivers.size === 0, deadline - performance.now());
    for (const socket of this.#waiting) socket.destroy();
    this.#waiting.clear();
  }

  #distribute(): void {
    const [socket] = this.#waiting;
    const [receiver] = this.#free;
    if (socket === undefined || receiver === undefined) return;
    this.#waiting.delete(socket);
    this.#free.delete(receiver);
    receiver(socket, () => {
      // Only this process's copy closes.
      socket.destroy();
      if (this.#receivers.has(receiver)) this.add(receiver);
    });
  }
}
