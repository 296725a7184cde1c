import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Server } from 'node:net';
import { emptyBacklog } from '../http/downstream/listen.ts';
import { PEER_PATH, servePeer } from '../peers/endpoint.ts';
import { AppExchange, closeAfter } from './app-exchange.ts';
import type { AppPlane } from './app-plane.ts';

/**
 * Takes peers' messages out of the application's servers, before any of its routes or body parsers see them. It outlasts
 * the node: a peer that asks late must hear that nothing is held, and would wait on after the application's 404.
 */
export class AppServers {
  readonly #plane: AppPlane;
  readonly #servers = new Set<Server>();

  constructor(plane: AppPlane) {
    this.#plane = plane;
  }

  attach(server: Server): void {
    if (this.#servers.has(server)) return;
    this.#servers.add(server);
    // A listener of our own could not keep the application's from answering too.
    const emit: (event: string, ...args: unknown[]) => boolean = server.emit.bind(server);
    server.emit = (event: string, ...args: unknown[]) =>
      (event === 'request' && this.answerPeer(args[0] as IncomingMessage, args[1] as ServerResponse)) ||
      emit(event, ...args);
  }

  /** The last step before the application closes its servers. */
  async emptyBacklogs(timeout: number): Promise<void> {
    await Promise.all([...this.#servers].map((server) => emptyBacklog(server, timeout)));
  }

  /** Whether the request is a peer's message, and so is being answered. */
  answerPeer(request: IncomingMessage, response: ServerResponse): boolean {
    if (!request.url?.startsWith(PEER_PATH)) return false;
    const { forwarder, control, closesConnections: turningAway } = this.#plane;
    if (turningAway) closeAfter(response);
    servePeer(new AppExchange({ request, response, budget: forwarder.replay }), (message) =>
      control.answerPeer(message),
    );
    return true;
  }
}
