import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Server } from 'node:net';
import { emptyBacklog } from '../http/downstream/listen.ts';
import { DataPlane } from '../node/data-plane.ts';
import { PEER_PATH, servePeer } from '../peers/endpoint.ts';
import { AppExchange, closeAfter } from './app-exchange.ts';

/** A data plane whose requests arrive on the application's own server. */
export class AppPlane extends DataPlane {
  /** The server is about to close, which would reset a connection just as it is used again. */
  closesConnections = false;
  /** Resolves with `close()`. */
  closing: Promise<unknown> | undefined;
  readonly #servers = new Set<Server>();

  override async serveUntilQuiet(timeout: number): Promise<void> {
    // Nobody sends requests to a client.
    if (this.self === undefined) return;
    this.closesConnections = true;
    await super.serveUntilQuiet(timeout);
  }

  /**
   * Takes peers' messages out of a server before its routes or body parsers see them. That outlasts the node: a peer that
   * asks late must hear that nothing is held, and would go on waiting after the application's 404.
   */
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
    if (this.closesConnections) closeAfter(response);
    const exchange = new AppExchange({ request, response, budget: this.forwarder.replay });
    servePeer(exchange, (message) => this.control.answerPeer(message));
    return true;
  }
}
