import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { ForwardedProof } from '../forwarded.ts';
import { turnTime } from '../io/flush.ts';
import { formatLinkRequest } from '../link/handshake.ts';
import { Link } from '../link/link.ts';
import type { Dialer } from './dialer.ts';
import { firstStatus } from './first-status.ts';
import type { UpstreamLimits } from './options.ts';

/** A link has turned a stream down, or has closed first. Nothing was sent, and a socket may do better. */
export class LinkRefused extends Error {}

/** Milliseconds for which offers are ignored after a link has failed. */
const PAUSE_AFTER_FAILURE = 10_000;
/** Milliseconds for which new requests take sockets after a link has carried a piece of a long body. */
const AVOID_AFTER_LONG_FRAME = 1000;

/** What links need of their `Hop`. */
interface LinkHop {
  readonly dialer: Dialer;
  readonly limits: UpstreamLimits;
  readonly proof: ForwardedProof | undefined;
  hold(socket: Socket): void;
  letGo(socket: Socket): void;
}

interface OpenLink {
  readonly link: Link;
  readonly socket: Socket;
}

/** The links to one ringhop node. */
export class LinkPool {
  readonly #hop: LinkHop;
  /** Those that may take more streams. */
  readonly #open = new Set<OpenLink>();
  #enabled: boolean;
  /** The node has said that it takes links. */
  #offered = false;
  #avoidUntil = 0;
  #dialing: Socket | undefined = undefined;
  #pausedUntil = 0;

  constructor(hop: LinkHop, enabled: boolean) {
    this.#hop = hop;
    this.#enabled = enabled;
  }

  /** A small request is better off on a link than on a socket. */
  get preferred(): boolean {
    return this.#offered && turnTime() >= this.#avoidUntil;
  }

  get hasRoom(): boolean {
    return this.#withRoom() !== undefined;
  }

  onOffer(): void {
    this.#offered = this.#enabled;
  }

  /** Begins another link, unless one is on its way. */
  grow(memberName: string): void {
    if (this.#dialing !== undefined || !this.#enabled || performance.now() < this.#pausedUntil) return;
    const { dialer, proof } = this.#hop;
    const socket = dialer.dial('http/1.1', (error) => {
      if (error === null) this.#upgrade(socket, formatLinkRequest(dialer.authority, proof?.sign(memberName) ?? ''));
    });
    this.#dialing = socket;
    this.#hop.hold(socket);
    socket.once('close', () => {
      if (this.#dialing === socket) this.#pause();
      this.#hop.letGo(socket);
    });
  }

  /** Only while `hasRoom`. Like a dial it waits for the other side, so that a dead node is sent nothing. */
  openStream(done: (error: Error | null) => void): Duplex {
    const open = this.#withRoom() as OpenLink;
    const stream = open.link.open();
    const { connectTimeout } = this.#hop.limits;
    let settled = false;
    const settle = (error: Error | null): void => {
      if (settled || stream.destroyed) return;
      settled = true;
      clearTimeout(timer);
      if (error !== null) this.#pause();
      done(error);
    };
    const silence = (): void =>
      settle(Object.assign(new Error(`no answer on a link within ${connectTimeout} ms`), { code: 'ETIMEDOUT' }));
    // After a stall of the event loop, timers run before the news that the answer is there.
    const timer = setTimeout(() => setImmediate(silence), connectTimeout);
    stream.once('connect', () => settle(null)).once('end', () => settle(new LinkRefused()));
    return stream.once('close', () => clearTimeout(timer)).resume();
  }

  /** Each link closes with its last stream. */
  close(): void {
    this.#enabled = false;
    this.#pause();
  }

  #withRoom(): OpenLink | undefined {
    for (const open of this.#open) if (open.link.hasRoom) return open;
    return undefined;
  }

  /** No link that is open takes another stream, and no new one is begun for a while. */
  #pause(): void {
    this.#pausedUntil = performance.now() + PAUSE_AFTER_FAILURE;
    this.#dialing?.destroy();
    this.#dialing = undefined;
    for (const { link, socket } of this.#open) if (link.size === 0) socket.destroy();
    this.#open.clear();
  }

  #upgrade(socket: Socket, request: string): void {
    const { headerBytes, connectTimeout } = this.#hop.limits;
    const timer = setTimeout(() => socket.destroy(), connectTimeout);
    firstStatus(socket, headerBytes)
      .then((status) => (status === 101 && this.#dialing === socket ? this.#adopt(socket) : socket.destroy()))
      .catch(() => socket.destroy())
      .finally(() => clearTimeout(timer));
    socket.write(request, 'latin1');
  }

  #adopt(socket: Socket): void {
    const closeIfEmpty = (): void => {
      if (open.link.size === 0) socket.destroy();
    };
    const timer = setTimeout(closeIfEmpty, this.#hop.limits.idleTimeout).unref();
    const onEmpty = (): void => (this.#open.has(open) ? void timer.refresh() : closeIfEmpty());
    const onLongFrame = (): void => {
      this.#avoidUntil = performance.now() + AVOID_AFTER_LONG_FRAME;
    };
    const open: OpenLink = { socket, link: new Link(socket.unref(), { onEmpty, onLongFrame }) };
    this.#dialing = undefined;
    this.#open.add(open);
    socket.once('close', () => {
      clearTimeout(timer);
      this.#open.delete(open);
    });
  }
}
