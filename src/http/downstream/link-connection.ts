import type { ByteStream } from '../io/streams.ts';
import { Link } from '../link/link.ts';
import { CLOSE_TIMEOUT } from './client-socket.ts';
import type { DownstreamConnection, DownstreamDeps } from './connection.ts';

/** A link that a peer has opened. Each of its streams is served as an HTTP/1 connection of its own. */
export class LinkConnection implements DownstreamConnection {
  readonly #link: Link;
  readonly #deps: DownstreamDeps;
  #usedAt: number;
  #longFrameAt = Number.NEGATIVE_INFINITY;
  #closing = false;
  /** The bytes that a closing link had still to send at the last check. */
  #unsent = 0;

  /** `take` serves a new stream, or returns false if there is no room for it. */
  constructor(socket: ByteStream, deps: DownstreamDeps, take: (stream: ByteStream) => boolean) {
    this.#deps = deps;
    this.#usedAt = deps.now;
    this.#link = new Link(socket, {
      accept: (stream) => !this.#closing && take(stream),
      onLongFrame: () => {
        this.#longFrameAt = deps.now;
      },
    });
  }

  checkTimeouts(): void {
    const { now, limits } = this.#deps;
    if (this.#link.size > 0) this.#usedAt = now;
    else if (!this.#link.socket.writable) this.#checkCloseTimeout();
    else if (this.#closing || now - this.#usedAt > limits.headTimeout) this.#close();
  }

  closeWhenIdle(): void {
    this.#closing = true;
    this.checkTimeouts();
  }

  /** Responses may still be on their way, and the peer goes on sending credit. So it is the peer that closes last. */
  #close(): void {
    this.#link.flush();
    this.#link.socket.end();
    this.#usedAt = this.#deps.now;
  }

  #checkCloseTimeout(): void {
    const { now, limits } = this.#deps;
    if (this.#link.socket.writableLength !== this.#unsent) this.#usedAt = now;
    this.#unsent = this.#link.socket.writableLength;
    // Without a long response to wait for, a peer that has frozen must not hold up a drain.
    const mayBeSlow = this.#unsent > 0 || now - this.#longFrameAt <= limits.bodyTimeout;
    if (now - this.#usedAt > (mayBeSlow ? limits.bodyTimeout : CLOSE_TIMEOUT)) this.#link.socket.destroy();
  }
}
