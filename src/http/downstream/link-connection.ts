import type { ByteStream } from '../io/streams.ts';
import { Link } from '../link/link.ts';
import type { DownstreamConnection, DownstreamDeps } from './connection.ts';
import { LINGER } from './sockets.ts';

/** A link that a peer has opened. Each of its streams is served as an HTTP/1 connection of its own. */
export class LinkConnection implements DownstreamConnection {
  readonly #socket: ByteStream;
  readonly #link: Link;
  readonly #around: DownstreamDeps;
  #usedAt: number;
  #longFrameAt = Number.NEGATIVE_INFINITY;
  #retired = false;
  /** What the last patrol saw of a link that is closing. */
  #unsent = 0;

  /** `take` says whether there is room for the stream. */
  constructor(socket: ByteStream, around: DownstreamDeps, take: (stream: ByteStream) => boolean) {
    this.#socket = socket;
    this.#around = around;
    this.#usedAt = around.now;
    this.#link = new Link(socket, {
      accept: (stream) => !this.#retired && take(stream),
      onLongFrame: () => {
        this.#longFrameAt = around.now;
      },
    });
  }

  patrol(): void {
    const { now, limits } = this.#around;
    if (this.#link.size > 0) this.#usedAt = now;
    else if (!this.#socket.writable) this.#watchClose();
    else if (this.#retired || now - this.#usedAt > limits.headTimeout) this.#close();
  }

  retire(): void {
    this.#retired = true;
    this.patrol();
  }

  /** Responses may still be on their way, and the peer goes on sending credit. So it is the peer that closes last. */
  #close(): void {
    this.#link.flush();
    this.#socket.end();
    this.#usedAt = this.#around.now;
  }

  #watchClose(): void {
    const { now, limits } = this.#around;
    if (this.#socket.writableLength !== this.#unsent) this.#usedAt = now;
    this.#unsent = this.#socket.writableLength;
    // Without a long response to wait for, a peer that has frozen must not hold up a drain.
    const mayBeSlow = this.#unsent > 0 || now - this.#longFrameAt <= limits.bodyTimeout;
    if (now - this.#usedAt > (mayBeSlow ? limits.bodyTimeout : LINGER)) this.#socket.destroy();
  }
}
