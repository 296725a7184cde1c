import type { ByteStream } from '../io/streams.ts';
import type { DownstreamConnection } from './connection.ts';

/** A connection that is new when the port closes has a request on its way, and gets this many ms for it. */
const FIRST_BYTES_TIMEOUT = 500;

/** Looks at the bytes so far. Returns how many it needs to decide, or else a function that takes the socket over. */
export type Sniff = (bytes: Buffer) => number | (() => void);

/** A connection until its first bytes show its protocol. It is then handed on paused, with those bytes consumed. */
export class ProtocolSniffer implements DownstreamConnection {
  readonly #socket: ByteStream;
  readonly #sniff: Sniff;
  readonly #connections: Set<DownstreamConnection>;
  #seen: Buffer[] = [];
  #length = 0;
  #needed = 1;
  #timer: NodeJS.Timeout;

  /** It is among `connections` for as long as it waits. */
  constructor(socket: ByteStream, connections: Set<DownstreamConnection>, timeout: number, sniff: Sniff) {
    this.#socket = socket;
    this.#sniff = sniff;
    this.#connections = connections.add(this);
    this.#timer = setTimeout(this.#close, timeout);
    socket.on('data', this.#onData).on('end', this.#close).on('close', this.#stop).resume();
  }

  checkTimeouts(): void {}

  closeWhenIdle(): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(this.#close, FIRST_BYTES_TIMEOUT);
  }

  readonly #close = (): void => void this.#socket.destroy();

  readonly #stop = (): void => {
    clearTimeout(this.#timer);
    this.#connections.delete(this);
    this.#socket.off('data', this.#onData).off('end', this.#close).off('close', this.#stop);
  };

  readonly #onData = (chunk: Buffer): void => {
    this.#seen.push(chunk);
    this.#length += chunk.length;
    if (this.#length < this.#needed) return;
    const bytes = this.#seen.length === 1 ? chunk : Buffer.concat(this.#seen);
    const next = this.#sniff(bytes);
    if (typeof next === 'number') {
      this.#seen = [bytes];
      this.#needed = next;
    } else {
      this.#stop();
      this.#socket.pause();
      next();
    }
  };
}
