import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { turnTime } from '../io/flush.ts';
import { formatLinkRequest } from '../link/handshake.ts';
import { Link } from '../link/link.ts';
import type { UpstreamDeps } from './deps.ts';
import { firstStatus } from './first-status.ts';

/** A link has refused a stream, or has closed first. Nothing was sent, and a socket may do better. */
export class LinkRefused extends Error {}

/** Milliseconds for which offers are ignored after a link has failed. */
const PAUSE_AFTER_FAILURE = 10_000;
/** Milliseconds for which new requests take sockets after a link has carried a piece of a long body. */
const AVOID_AFTER_LONG_FRAME = 1000;

/** HTTP/1 connections may run on the links of their destination. */
export interface Http1Deps extends UpstreamDeps {
  readonly links: LinkPool;
}

/** The links to one ringhop node. */
export class LinkPool {
  readonly #deps: UpstreamDeps;
  /** The links that may take more streams. */
  readonly #open = new Set<Link>();
  #enabled: boolean;
  /** The node has said that it takes links. */
  #offered = false;
  #avoidUntil = 0;
  #dialing: Socket | undefined = undefined;
  #pausedUntil = 0;

  constructor(deps: UpstreamDeps, enabled: boolean) {
    this.#deps = deps;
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
    const { dialer, proof } = this.#deps;
    const socket = dialer.dial('http/1.1', (error) => {
      if (error === null) this.#upgrade(socket, formatLinkRequest(dialer.authority, proof?.sign(memberName) ?? ''));
    });
    this.#dialing = socket;
    this.#deps.track(socket);
    socket.once('close', () => {
      if (this.#dialing === socket) this.#pause();
      this.#deps.untrack(socket);
    });
  }

  /** Only while `hasRoom`. Like a dial it waits for the other side, so that a dead node is sent nothing. */
  openStream(done: (error: Error | null) => void): Duplex {
    const stream = (this.#withRoom() as Link).open();
    const { connectTimeout } = this.#deps.limits;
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
    // After a stall of the event loop, timers run before an answer that has arrived is read.
    const timer = setTimeout(() => setImmediate(silence), connectTimeout);
    stream.once('connect', () => settle(null)).once('end', () => settle(new LinkRefused()));
    return stream.once('close', () => clearTimeout(timer)).resume();
  }

  /** Each link closes with its last stream. */
  close(): void {
    this.#enabled = false;
    this.#pause();
  }

  #withRoom(): Link | undefined {
    for (const link of this.#open) if (link.hasRoom) return link;
    return undefined;
  }

  /** No link that is open takes another stream, and no new one is begun for a while. */
  #pause(): void {
    this.#pausedUntil = performance.now() + PAUSE_AFTER_FAILURE;
    this.#dialing?.destroy();
    this.#dialing = undefined;
    for (const link of this.#open) if (link.size === 0) link.socket.destroy();
    this.#open.clear();
  }

  #upgrade(socket: Socket, request: string): void {
    const { headerBytes, connectTimeout } = this.#deps.limits;
    const timer = setTimeout(() => socket.destroy(), connectTimeout);
    firstStatus(socket, headerBytes)
      .then((status) => (status === 101 && this.#dialing === socket ? this.#adopt(socket) : socket.destroy()))
      .catch(() => socket.destroy())
      .finally(() => clearTimeout(timer));
    socket.write(request, 'latin1');
  }

  #adopt(socket: Socket): void {
    const closeIfEmpty = (): void => {
      if (link.size === 0) socket.destroy();
    };
    const timer = setTimeout(closeIfEmpty, this.#deps.limits.idleTimeout).unref();
    const onEmpty = (): void => (this.#open.has(link) ? void timer.refresh() : closeIfEmpty());
    const onLongFrame = (): void => {
      this.#avoidUntil = performance.now() + AVOID_AFTER_LONG_FRAME;
    };
    const link = new Link(socket.unref(), { onEmpty, onLongFrame });
    this.#dialing = undefined;
    this.#open.add(link);
    socket.once('close', () => {
      clearTimeout(timer);
      this.#open.delete(link);
    });
  }
}
