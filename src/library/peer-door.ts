import type { EventEmitter } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { Http1Exchange } from '../http/inbound/http1-exchange.ts';
import { PEER_PATH, servePeer } from '../http/peer.ts';
import type { DataPlane } from '../node/data-plane.ts';

/** Takes peers' messages out of the application's servers, before any of its routes or body parsers see them. */
export class PeerDoor {
  readonly #plane: DataPlane;
  readonly #servers = new WeakSet<EventEmitter>();
  #open = true;

  constructor(plane: DataPlane) {
    this.#plane = plane;
  }

  attach(server: EventEmitter): void {
    if (this.#servers.has(server)) return;
    this.#servers.add(server);
    // A listener of our own could not keep the application's from answering too.
    const emit = server.emit.bind(server);
    server.emit = (event, ...args) => (event === 'request' && this.take(args[0], args[1])) || emit(event, ...args);
  }

  /** Whether the request is a peer's message, and so is being answered. */
  take(request: IncomingMessage, response: ServerResponse): boolean {
    if (!this.#open || !request.url?.startsWith(PEER_PATH)) return false;
    const { forwarder, owner } = this.#plane;
    servePeer(new Http1Exchange({ request, response, budget: forwarder.replay }), (message) =>
      owner.answerPeer(message),
    );
    return true;
  }

  close(): void {
    this.#open = false;
  }
}
